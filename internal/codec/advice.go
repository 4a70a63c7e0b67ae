package codec

import (
	"fmt"

	"github.com/par3cast/par3cast/packetio"
)

// A MatrixError reports a matrix that has too few rows, and what would have enough.
type MatrixError struct {
	Err error
	// One of these is set.
	Code      Code
	BlockSize int
}

func (e *MatrixError) Error() string {
	if e.Code != Best {
		return fmt.Sprintf("%v; the %s code would serve", e.Err, e.Code)
	}
	return fmt.Sprintf("%v; blocks of %d bytes would serve", e.Err, e.BlockSize)
}

func (e *MatrixError) Unwrap() error { return e.Err }

// Alternatives returns the shapes that other codes have for the same blocks. The sparse
// code is none, for its rows are worth less.
func (s Shape) Alternatives(d packetio.Dialect) (others []Shape) {
	for _, code := range []Code{FFT, Cauchy} {
		if other, err := ChooseShape(d, code, s.Blocks); err == nil && code != s.Code {
			others = append(others, other)
		}
	}
	return others
}
