// Package erasure computes and solves Par3's FFT and Cauchy codes on byte slices.
//
// Both are Cauchy matrices: an input at point x enters the row at point y with
// the coefficient g(x)/(x^y). So one additive FFT yields any rows of either, and
// undoing a loss is one more sum of the same form. docs/coding.md has the
// formulas.
//
// Symbols in different columns never meet. A caller may therefore work on any
// range of columns, or put the blocks of several cohorts side by side.
package erasure

import (
	"fmt"
	"math"
	"math/bits"
	"sync"

	"github.com/par3cast/par3cast/gf"
	"github.com/par3cast/par3cast/internal/gfvec"
)

// A Code is a matrix over a fixed number of inputs. It is safe for concurrent use.
type Code struct {
	inputs, rows int
	firstPoint   int // of input 0
	rowMask      int // row j is at point j^rowMask
	weightShift  int // g(x) is x>>weightShift, or 1 if this is 0

	// Exactly one of these says how the code is computed.
	plain bool      // every coefficient is 1
	wide  *gf.Field // term by term
	basis *basis    // by FFT

	logSpectrum func() []int64
}

// NewFFT returns the FFT code of k inputs that can have m rows, a power of two.
func NewFFT(k, m int) (*Code, error) {
	if k < 1 || m < 1 || m&(m-1) != 0 || m > 1<<16-k {
		return nil, fmt.Errorf("no FFT code has %d inputs and %d rows", k, m)
	}
	c := &Code{inputs: k, rows: m, firstPoint: m, weightShift: bits.TrailingZeros(uint(m))}
	if k <= m {
		// Then g is 1, and moving every point by m changes no x^y. The inputs, which
		// are most of the work, get the low points, where factors are cheapest.
		c.firstPoint = 0
		c.rowMask = m
		c.weightShift = 0
	}
	switch {
	case k == 1 || m == 1:
		c.plain = true
	case m+k <= 256:
		c.setBasis(cantor8(), m+k)
	default:
		c.setBasis(cantor16(), m+k)
	}
	return c, nil
}

// NewCauchy returns the Cauchy code of k inputs, at the points from firstPoint
// on, in the field of generator.
func NewCauchy(generator []byte, k, firstPoint int) (*Code, error) {
	field, err := gf.New(generator)
	if err != nil {
		return nil, err
	}
	points := math.MaxInt32
	if field.Size() < 4 {
		points = 1 << (8 * field.Size())
	}
	if k < 1 || firstPoint < 0 || k >= points-firstPoint {
		return nil, fmt.Errorf("a Cauchy code in %d bits cannot have %d inputs", 8*field.Size(), k)
	}
	c := &Code{inputs: k, rows: points - firstPoint - k, firstPoint: firstPoint}
	if field.Size() > 2 {
		c.wide = field
		return c, nil
	}
	c.rowMask = points - 1
	low := uint16(generator[0])
	if len(generator) == 2 {
		low |= uint16(generator[1]) << 8
	}
	c.setBasis(newBasis(gfvec.Polynomial(field.Size(), low)), points)
	return c, nil
}

func (c *Code) setBasis(b *basis, points int) {
	c.basis = b
	c.logSpectrum = sync.OnceValue(func() []int64 { return logSpectrum(b.Field, points) })
}

// Inputs is the number of inputs.
func (c *Code) Inputs() int { return c.inputs }

// Rows is the number of rows that the code can have.
func (c *Code) Rows() int { return c.rows }

// SymbolSize is the number of bytes that a block's length must be a multiple of.
func (c *Code) SymbolSize() int {
	switch {
	case c.plain:
		return 1
	case c.wide != nil:
		return c.wide.Size()
	}
	return c.basis.Size()
}

// weight is g(x).
func (c *Code) weight(x int) uint16 {
	if c.weightShift == 0 {
		return 1
	}
	return uint16(x >> c.weightShift)
}

// A Block is one input or one row.
type Block struct {
	Index int
	Data  []byte
}

// check makes sure that blocks have one width and distinct indexes below limit.
func (c *Code) check(blocks []Block, limit, width int) error {
	if width == 0 || width%c.SymbolSize() != 0 {
		return fmt.Errorf("%d bytes are not a whole number of %d-byte symbols", width, c.SymbolSize())
	}
	seen := make(map[int]bool, len(blocks))
	for _, b := range blocks {
		if b.Index < 0 || b.Index >= limit || seen[b.Index] || len(b.Data) != width {
			return fmt.Errorf("block %d is repeated, beyond %d or not %d bytes long", b.Index, limit, width)
		}
		seen[b.Index] = true
	}
	return nil
}
