// Package ticket writes and reads the short code that orders a top-up.
//
// A ticket is 16 characters of Crockford's Base32: 70 bits of fields, and two
// characters that make the whole a multiple of a prime. Any one wrong character
// is noticed, and so are any two neighbours that are swapped.
package ticket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// A Ticket says which rows of which matrix a receiver lacks.
type Ticket struct {
	Dialect   packetio.Dialect
	Code      codec.Code
	BlockSize int // a multiple of 64
	FirstRow  int // of a run that the receiver does not have
	Rows      int // that its worst cohort needs
	Set       int // see Mark
}

const (
	version  = 1
	length   = 16
	alphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	prime    = 1021
	granule  = 64
	markBits = 19
)

// widths are the bits of the version, of the Ticket's fields, and of the check.
var widths = [...]uint{4, 1, 2, 11, 17, 16, markBits, 10}

var codes = []codec.Code{codec.FFT, codec.Cauchy, codec.Sparse}

// Mark returns the part of a set's ID that a ticket has.
func Mark(set packetio.SetID) int { return int(binary.BigEndian.Uint32(set[:]) >> (32 - markBits)) }

// String returns four groups of four, or nothing if a field is out of range.
func (t Ticket) String() string {
	n := new(big.Int)
	for i, value := range [...]int{version, int(t.Dialect), slices.Index(codes, t.Code), t.BlockSize / granule, t.FirstRow, t.Rows, t.Set, 0} {
		if value>>widths[i] != 0 || t.BlockSize%granule != 0 {
			return ""
		}
		n.Lsh(n, widths[i]).Add(n, big.NewInt(int64(value)))
	}
	n.Add(n, big.NewInt((prime-remainder(n))%prime))
	var text []byte
	for i := range length {
		if i > 0 && i%4 == 0 {
			text = append(text, '-')
		}
		text = append(text, alphabet[cut(n, 5)])
	}
	slices.Reverse(text)
	return string(text)
}

func remainder(n *big.Int) int64 { return new(big.Int).Mod(n, big.NewInt(prime)).Int64() }

// cut removes the lowest bits of n and returns them.
func cut(n *big.Int, bits uint) int {
	value := new(big.Int).And(n, big.NewInt(1<<bits-1))
	n.Rsh(n, bits)
	return int(value.Int64())
}

var lookAlikes = strings.NewReplacer("O", "0", "I", "1", "L", "1")

// Parse ignores case, spaces and dashes, and takes O for 0, and I or L for 1.
func Parse(text string) (Ticket, error) {
	n, count := new(big.Int), 0
	for _, r := range lookAlikes.Replace(strings.ToUpper(norm.NFKC.String(text))) {
		digit := strings.IndexRune(alphabet, r)
		switch {
		case unicode.In(r, unicode.White_Space, unicode.Dash, unicode.Cf):
		case digit < 0:
			return Ticket{}, fmt.Errorf("no ticket has the character %q", r)
		default:
			if count++; count <= length {
				n.Lsh(n, 5).Add(n, big.NewInt(int64(digit)))
			}
		}
	}
	if count != length {
		return Ticket{}, fmt.Errorf("a ticket has %d characters, and this has %d", length, count)
	} else if remainder(n) != 0 {
		return Ticket{}, errors.New("the ticket fails its check: a character is mistyped")
	}
	var v [len(widths)]int
	for i, bits := range slices.Backward(widths[:]) {
		v[i] = cut(n, bits)
	}
	if v[0] != version || v[2] >= len(codes) || v[3] == 0 || v[7] >= prime {
		return Ticket{}, errors.New("the ticket is mistyped, or from a later par3cast")
	}
	return Ticket{packetio.Dialect(v[1]), codes[v[2]], v[3] * granule, v[4], v[5], v[6]}, nil
}
