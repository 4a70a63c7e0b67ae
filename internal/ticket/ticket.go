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
	FirstRow  int // of a range that the receiver does not have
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

	digitBits = 5
	groupSize = 4 // characters between dashes
)

// The fields of a ticket, from its highest bits down.
const (
	versionField = iota
	dialectField
	codeField
	blockSizeField
	firstRowField
	rowsField
	setField
	checkField
	fields
)

// widths are in bits.
var widths = [fields]uint{
	versionField:   4,
	dialectField:   1,
	codeField:      2,
	blockSizeField: 11,
	firstRowField:  17,
	rowsField:      16,
	setField:       markBits,
	checkField:     10,
}

var codes = []codec.Code{codec.FFT, codec.Cauchy, codec.Sparse}

// Mark returns the part of a set's ID that a ticket has.
func Mark(set packetio.SetID) int { return int(binary.BigEndian.Uint32(set[:]) >> (32 - markBits)) }

// String returns four groups of four, or nothing if a field is out of range.
func (t Ticket) String() string {
	if t.BlockSize%granule != 0 {
		return ""
	}
	values := [fields]int{
		versionField:   version,
		dialectField:   int(t.Dialect),
		codeField:      slices.Index(codes, t.Code),
		blockSizeField: t.BlockSize / granule,
		firstRowField:  t.FirstRow,
		rowsField:      t.Rows,
		setField:       t.Set,
	}
	n := new(big.Int)
	for i, value := range values {
		if value>>widths[i] != 0 {
			return ""
		}
		n.Lsh(n, widths[i]).Add(n, big.NewInt(int64(value)))
	}
	n.Add(n, big.NewInt((prime-remainder(n))%prime))
	var text []byte
	for i := range length {
		if i > 0 && i%groupSize == 0 {
			text = append(text, '-')
		}
		text = append(text, alphabet[cut(n, digitBits)])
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
	n := new(big.Int)
	count := 0
	for _, r := range lookAlikes.Replace(strings.ToUpper(norm.NFKC.String(text))) {
		digit := strings.IndexRune(alphabet, r)
		switch {
		case unicode.In(r, unicode.White_Space, unicode.Dash, unicode.Cf):
		case digit < 0:
			return Ticket{}, fmt.Errorf("no ticket has the character %q", r)
		default:
			count++
			if count <= length {
				n.Lsh(n, digitBits).Add(n, big.NewInt(int64(digit)))
			}
		}
	}
	if count != length {
		return Ticket{}, fmt.Errorf("a ticket has %d characters, and this has %d", length, count)
	}
	if remainder(n) != 0 {
		return Ticket{}, errors.New("the ticket fails its check: a character is mistyped")
	}
	var v [fields]int
	for i, bits := range slices.Backward(widths[:]) {
		v[i] = cut(n, bits)
	}
	if v[versionField] != version || v[codeField] >= len(codes) || v[blockSizeField] == 0 || v[checkField] >= prime {
		return Ticket{}, errors.New("the ticket is mistyped, or from a later par3cast")
	}
	return Ticket{
		Dialect:   packetio.Dialect(v[dialectField]),
		Code:      codes[v[codeField]],
		BlockSize: v[blockSizeField] * granule,
		FirstRow:  v[firstRowField],
		Rows:      v[rowsField],
		Set:       v[setField],
	}, nil
}
