package codec

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/version"
	"github.com/par3cast/par3cast/packetio"
)

// A Set is the identity and the code of an input set.
type Set struct {
	Shape
	Dialect   packetio.Dialect
	ID        packetio.SetID
	BlockSize int

	Start  packetio.Packet
	Matrix packetio.Packet // zero if the set has none

	// First is the first block that the matrix covers. All block numbers but those
	// in Data packets count from it.
	First int64

	code   *erasure.Code // nil unless the matrix has a fast algorithm
	linear *linear
}

// A Parent is the set that a new one builds on.
type Parent struct {
	Start  packetio.Packet
	Root   packetio.Ref
	Blocks int64
}

// fftGenerator is the polynomial 0x1002D.
var fftGenerator = []byte{0x2d, 0x00}

// NewSet returns the set that a writer makes from a seed. With a parent, which
// may be nil, the shape is that of the new blocks.
func NewSet(d packetio.Dialect, seed fingerprint.Sum, blockSize int, shape Shape, parent *Parent) (*Set, error) {
	// Each code has its polynomial for GF(2^16), which is stored without the leading term.
	start := body.Start{BlockSize: uint64(blockSize), Generator: []byte{0x0b, 0x10}} // 0x1100B
	if shape.Code == FFT {
		start.Generator = fftGenerator
	}
	var first int64
	if parent != nil {
		inherited, err := body.ParseStart(parent.Start)
		if err != nil {
			return nil, err
		}
		start.Parent = parent.Start.Set()
		start.ParentRoot = parent.Root
		start.Generator = inherited.Generator
		first = parent.Blocks
	}
	return withShape(start.Packet(d, seed), first, shape)
}

// sparseWeight is how many rows each block enters. With so many, a sparse
// matrix rarely needs more rows than there are blocks lost.
const sparseWeight = 32

func withShape(start packetio.Packet, first int64, shape Shape) (*Set, error) {
	if shape.Blocks == 0 {
		return OpenSet(start, packetio.Packet{}, 0)
	}
	m := body.Matrix{First: uint64(first)}
	if first > 0 {
		m.End = uint64(first + shape.Blocks)
	}
	switch shape.Code {
	case FFT:
		m.Code = body.FFT
		m.LogRows = uint8(bits.TrailingZeros(uint(shape.Rows)))
		m.Cohorts = uint64(shape.Cohorts)
	case Sparse:
		m.Code = body.Sparse
		m.Rows = uint64(shape.Rows)
		m.PerBlock = uint64(min(shape.Rows, sparseWeight))
		m.Seed = 1
	}
	t, encoded := m.Encode(start.Dialect())
	return OpenSet(start, start.Dialect().New(start.Set(), t, encoded), uint64(first+shape.Blocks))
}

// WithRows returns the set with a sparse matrix cut to the rows that will be
// used, or any other set as it is.
func (s *Set) WithRows(rows int) (*Set, error) {
	if s.Code != Sparse {
		return s, nil
	}
	cut := Shape{Code: Sparse, Blocks: s.Blocks, Cohorts: 1, Rows: min(max(rows, 1), s.Rows)}
	return withShape(s.Start, s.First, cut)
}

// OpenSet returns the part of a set of so many blocks that a matrix covers. With
// the zero packet for a matrix, that is all of it.
func OpenSet(startPacket, matrixPacket packetio.Packet, blocks uint64) (*Set, error) {
	start, err := inputset.ParseStart(startPacket)
	if err != nil {
		return nil, err
	}
	if blocks > inputset.MaxBlocks {
		return nil, fmt.Errorf("the set claims %d blocks; the limit is %d", blocks, uint64(inputset.MaxBlocks))
	}
	s := &Set{
		Shape:     Shape{Blocks: int64(blocks), Cohorts: 1},
		Dialect:   startPacket.Dialect(),
		ID:        startPacket.Set(),
		BlockSize: int(start.BlockSize),
		Start:     startPacket,
	}
	if matrixPacket.Bytes() == nil || blocks == 0 {
		return s, nil
	}
	if err := s.setMatrix(matrixPacket, start.Generator); err != nil {
		return nil, err
	}
	return s, nil
}

const (
	// maxFieldSize is what a standard Start packet can state.
	maxFieldSize = 255

	// A Decoder keeps a count for each cohort. So a matrix may have more cohorts than
	// blocks only up to harmlessCohorts, and never more than maxCohorts.
	harmlessCohorts = 1 << 16
	maxCohorts      = 1 << 24
)

func (s *Set) setMatrix(p packetio.Packet, generator []byte) error {
	m, err := body.ParseMatrix(p)
	if err != nil {
		return err
	}
	end := uint64(s.Blocks)
	if m.End != 0 {
		end = min(end, m.End)
	}
	switch {
	case m.First >= end:
		return errors.New("the matrix covers none of the blocks")
	case m.Cohorts > uint64(max(s.Blocks, harmlessCohorts)) || m.Cohorts > maxCohorts:
		return fmt.Errorf("%d cohorts are too many for %d blocks", m.Cohorts, s.Blocks)
	case len(generator) > maxFieldSize:
		return fmt.Errorf("a field of %d bytes is too wide", len(generator))
	}
	s.Matrix = p
	s.First = int64(m.First)
	s.Blocks = int64(end - m.First)
	s.Cohorts = int(m.Cohorts)
	switch m.Code {
	case body.FFT:
		s.Code = FFT
		s.code, err = erasure.NewFFT(s.Inputs(), 1<<m.LogRows)
	case body.Cauchy:
		s.Code = Cauchy
		s.code, err = erasure.NewCauchy(generator, s.Inputs(), int(s.First)+body.FirstCauchyPoint(s.Dialect))
	default:
		s.Code = Sparse
	}
	if err != nil {
		return err
	}
	if err := s.setLinear(m, generator); err != nil {
		return err
	}
	if s.BlockSize%s.symbolSize() != 0 {
		return fmt.Errorf("blocks of %d bytes do not hold whole symbols of %d", s.BlockSize, s.symbolSize())
	}
	return nil
}

func (s *Set) symbolSize() int {
	if s.code != nil {
		return s.code.SymbolSize()
	}
	return s.linear.field.Size()
}

// Lead returns the packets that a writer starts with: Creator, Start and Matrix.
func (s *Set) Lead() []byte {
	creator := s.Dialect.Append(nil, s.ID, body.TypeCreator, []byte(version.Creator))
	return slices.Concat(creator, s.Start.Bytes(), s.Matrix.Bytes())
}

// Size is the number of bytes in the block space.
func (s *Set) Size() int64 { return s.Blocks * int64(s.BlockSize) }

// StripeSize is the number of bytes in one row of every cohort.
func (s *Set) StripeSize() int64 { return int64(s.Cohorts) * int64(s.BlockSize) }

// A Wrapper adds the packet that carries a block.
type Wrapper func(packets *packetio.Builder, index int64, block []byte)

// Data wraps blocks in Data packets.
func (s *Set) Data() Wrapper {
	return func(packets *packetio.Builder, index int64, block []byte) {
		packets.Dialect = s.Dialect
		body.Data{Index: uint64(s.First + index), Block: block}.AddTo(packets, s.ID)
	}
}

// Recovery wraps blocks in Recovery packets for a Root.
func (s *Set) Recovery(root packetio.Ref) Wrapper {
	return func(packets *packetio.Builder, index int64, block []byte) {
		packets.Dialect = s.Dialect
		body.Recovery{Root: root, Matrix: s.Matrix.Ref(), Index: uint64(index), Block: block}.AddTo(packets, s.ID)
	}
}
