package codec

import (
	"bytes"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// WithMatrix returns the set that a writer makes of a Start packet and so many blocks
// from first on, if it is given no code. The packet's field decides the code.
func WithMatrix(start packetio.Packet, first, blocks int64) (*Set, error) {
	parsed, err := body.ParseStart(start)
	if err != nil {
		return nil, err
	}
	code := Cauchy
	if bytes.Equal(parsed.Generator, fftGenerator) || blocks > maxCauchyBlocks {
		code = FFT
	}
	shape, err := ChooseShape(start.Dialect(), code, blocks)
	if err != nil {
		return nil, err
	}
	return withShape(start, first, shape)
}

// FurtherSparse returns a set of the same blocks with another sparse matrix, since one
// that was cut to size has no rows to spare. Each seed gives other factors.
func (s *Set) FurtherSparse(rows int, seed uint64) (*Set, error) {
	m, err := body.ParseMatrix(s.Matrix)
	if err != nil {
		return nil, err
	}
	m.Rows = uint64(rows)
	m.PerBlock = uint64(min(rows, sparseWeight))
	m.Seed = seed
	t, encoded := m.Encode(s.Dialect)
	return OpenSet(s.Start, s.Dialect.New(s.ID, t, encoded), uint64(s.First+s.Blocks))
}
