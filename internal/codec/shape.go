package codec

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A Code names a kind of matrix.
type Code string

// The codes.
const (
	Best   Code = "" // whichever suits the dialect and the size
	FFT    Code = "fft"
	Cauchy Code = "cauchy"
	Sparse Code = "sparse"
)

// Check fails for a code that has no name here.
func (c Code) Check() error {
	if c != Best && c != FFT && c != Cauchy && c != Sparse {
		return fmt.Errorf("unknown code %q: use %s, %s or %s", string(c), FFT, Cauchy, Sparse)
	}
	return nil
}

const (
	// cohortBlocks is long enough to need little more than the ideal redundancy.
	cohortBlocks = 8192
	// leastRows lets even a few blocks outlast an outage, and be topped up.
	leastRows = 512

	// Inputs and rows each need a point of their own in GF(2^16).
	fieldPoints     = 1 << 16
	mostRows        = fieldPoints / 2
	maxCauchyBlocks = fieldPoints / 2
)

// MaxSparseBlocks bounds a sparse matrix, since solving takes the cube of the blocks lost.
const MaxSparseBlocks = 1 << 13

// A Shape is the matrix for a number of blocks. It never depends on how many
// rows are wanted, so any later send can add others; only a sparse one is cut to
// size, by [Set.WithRows].
type Shape struct {
	Code    Code
	Blocks  int64
	Cohorts int
	Rows    int // the most that a cohort can have
}

// ChooseShape returns the matrix that a writer uses.
func ChooseShape(d packetio.Dialect, code Code, blocks int64) (Shape, error) {
	if err := code.Check(); err != nil {
		return Shape{}, err
	}
	if blocks > inputset.MaxBlocks {
		return Shape{}, fmt.Errorf("this takes %d blocks; the limit is %d", blocks, int64(inputset.MaxBlocks))
	}
	if code == Best && !body.HasFFT(d) && blocks <= maxCauchyBlocks {
		code = Cauchy
	}
	if limit := code.mostBlocks(); blocks > limit {
		return Shape{}, fmt.Errorf("the %s code serves up to %d blocks, and this takes %d: use %s", code, limit, blocks, FFT)
	}
	switch code {
	case Sparse:
		return Shape{Code: Sparse, Blocks: blocks, Cohorts: 1, Rows: maxUnknowns}, nil
	case Cauchy:
		rows := fieldPoints - 1 - int(blocks) - body.FirstCauchyPoint(d)
		return Shape{Code: Cauchy, Blocks: blocks, Cohorts: 1, Rows: rows}, nil
	}
	s := Shape{Code: FFT, Blocks: blocks, Cohorts: cohortsFor(blocks)}
	s.Rows = 1 << bits.Len(uint(max(s.Inputs(), leastRows)-1)) // the next power of two
	return s, nil
}

func cohortsFor(blocks int64) int { return int(max(ceilDiv(blocks, cohortBlocks), 1)) }

func (c Code) mostBlocks() int64 {
	switch c {
	case Cauchy:
		return maxCauchyBlocks
	case Sparse:
		return MaxSparseBlocks
	}
	return inputset.MaxBlocks
}

// IndexShape returns the matrix of an index set. It has all the rows that the
// field allows, for an index must survive whatever its data does.
func IndexShape(blocks int64) Shape {
	return Shape{Code: FFT, Blocks: blocks, Cohorts: cohortsFor(blocks), Rows: mostRows}
}

// Inputs is the number of blocks in a full cohort.
func (s Shape) Inputs() int { return int(ceilDiv(s.Blocks, int64(s.Cohorts))) }

// RowsFor returns the fewest rows whose recovery blocks are at least a share of
// the blocks. That may be more than the matrix has, but is at most math.MaxInt32.
func (s Shape) RowsFor(share float64) int {
	// A share such as 7% is not exact in binary, which must not cost a whole row.
	const roundingError = 1e-9
	rows := math.Ceil(share*float64(s.Blocks)/float64(s.Cohorts) - roundingError)
	if math.IsNaN(rows) || rows > math.MaxInt32 {
		return math.MaxInt32
	}
	return int(rows)
}

// MostPercent is the redundancy that all of the matrix's rows give, in whole percent.
func (s Shape) MostPercent() int64 {
	return 100 * int64(s.Rows) * int64(s.Cohorts) / max(s.Blocks, 1)
}

// blocksIn counts the blocks that a cohort really has.
func (s Shape) blocksIn(cohort int) int {
	return int(ceilDiv(s.Blocks-int64(cohort), int64(s.Cohorts)))
}

// index is the set-wide number of a cohort's input or row.
func (s Shape) index(cohort, i int) uint { return uint(i)*uint(s.Cohorts) + uint(cohort) }

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
