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

	code *erasure.Code
}

// NewSet returns the set that a writer makes from a seed.
func NewSet(d packetio.Dialect, seed fingerprint.Sum, blockSize int, shape Shape) (*Set, error) {
	start, matrix := body.Start{BlockSize: uint64(blockSize), Generator: []byte{0x0b, 0x10}}, body.Matrix{}
	if shape.Code == FFT {
		start.Generator = []byte{0x2d, 0x00}
		matrix = body.Matrix{FFT: true, LogRows: uint8(bits.TrailingZeros(uint(shape.Rows))), Cohorts: uint64(shape.Cohorts)}
	}
	startPacket := start.Packet(d, seed)
	if shape.Blocks == 0 {
		return OpenSet(startPacket, packetio.Packet{}, 0)
	}
	t, encoded := matrix.Encode(d)
	return OpenSet(startPacket, d.New(startPacket.Set(), t, encoded), uint64(shape.Blocks))
}

// OpenSet returns the set that packets describe. The matrix may be the zero packet.
func OpenSet(startPacket, matrixPacket packetio.Packet, blocks uint64) (*Set, error) {
	start, err := inputset.ParseStart(startPacket)
	if err != nil {
		return nil, err
	}
	if blocks > inputset.MaxBlocks {
		return nil, fmt.Errorf("the set claims %d blocks; the limit is %d", blocks, uint64(inputset.MaxBlocks))
	}
	s := &Set{
		Shape:   Shape{Blocks: int64(blocks), Cohorts: 1},
		Dialect: startPacket.Dialect(), ID: startPacket.Set(), BlockSize: int(start.BlockSize), Start: startPacket,
	}
	if matrixPacket.Bytes() == nil || blocks == 0 {
		return s, nil
	}
	if err := s.setMatrix(matrixPacket, start.Generator); err != nil {
		return nil, err
	}
	return s, nil
}

// maxFieldSize is what a standard Start packet can state.
const maxFieldSize = 255

func (s *Set) setMatrix(p packetio.Packet, generator []byte) error {
	m, err := body.ParseMatrix(p)
	switch {
	case err != nil:
		return err
	case m.First != 0 || m.End != 0 && m.End < uint64(s.Blocks):
		return errors.New("a matrix over part of the blocks is not supported")
	case m.Cohorts > uint64(max(s.Blocks, 1<<16)) || m.Cohorts > 1<<24:
		return fmt.Errorf("%d cohorts are too many for %d blocks", m.Cohorts, s.Blocks)
	case len(generator) > maxFieldSize:
		return fmt.Errorf("a field of %d bytes is too wide", len(generator))
	case m.FFT:
		s.Code, s.Cohorts = FFT, int(m.Cohorts)
		s.code, err = erasure.NewFFT(s.Inputs(), 1<<m.LogRows)
	default:
		s.Code = Cauchy
		s.code, err = erasure.NewCauchy(generator, s.Inputs(), body.FirstCauchyPoint(s.Dialect))
	}
	if err != nil {
		return err
	}
	if s.BlockSize%s.code.SymbolSize() != 0 {
		return fmt.Errorf("blocks of %d bytes do not hold whole symbols of %d", s.BlockSize, s.code.SymbolSize())
	}
	s.Matrix, s.Rows = p, s.code.Rows()
	return nil
}

// Lead returns the packets that a writer starts with: Creator, Start and Matrix.
func (s *Set) Lead() []byte {
	return slices.Concat(s.Dialect.Append(nil, s.ID, body.TypeCreator, []byte(version.Creator)), s.Start.Bytes(), s.Matrix.Bytes())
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
		body.Data{Index: uint64(index), Block: block}.AddTo(packets, s.ID)
	}
}

// Recovery wraps blocks in Recovery packets for a Root.
func (s *Set) Recovery(root packetio.Ref) Wrapper {
	return func(packets *packetio.Builder, index int64, block []byte) {
		packets.Dialect = s.Dialect
		body.Recovery{Root: root, Matrix: s.Matrix.Ref(), Index: uint64(index), Block: block}.AddTo(packets, s.ID)
	}
}
