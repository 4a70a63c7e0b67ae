// Package message is the content of a feed's pieces: runs of messages, which are numbered from zero.
//
// A number that no run has stands for a message that was lost or left out. docs/wire.md has the format.
package message

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/par3cast/par3cast/internal/body"
)

const (
	version = 1
	// Longest is the most bytes in a message.
	Longest = 65535
	// LargestPiece is the most bytes in a piece.
	LargestPiece = 2 << 20
	// FileName is that of a piece's one file.
	FileName = "m"
)

// A Run is messages with consecutive numbers. One with none only says how far the feed has come.
type Run struct {
	First, Count uint64
	encoded      []byte
}

// End is the number after its last.
func (r *Run) End() uint64 { return r.First + r.Count }

// Size is about its bytes in a piece.
func (r *Run) Size() int { return len(r.encoded) }

// Add appends a copy of a message.
func (r *Run) Add(message []byte) {
	r.encoded = binary.AppendUvarint(r.encoded, uint64(len(message)))
	r.encoded = append(r.encoded, message...)
	r.Count++
}

// All yields the messages and their numbers.
func (r *Run) All() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		rest := reader{data: r.encoded}
		for number := r.First; number < r.End(); number++ {
			if !yield(number, rest.message()) {
				return
			}
		}
	}
}

// Encode returns a piece of runs whose numbers rise.
func Encode(runs []*Run) []byte {
	piece := []byte{version}
	for _, r := range runs {
		piece = binary.AppendUvarint(piece, r.First)
		piece = binary.AppendUvarint(piece, r.Count)
		piece = append(piece, r.encoded...)
	}
	return piece
}

// ErrMalformed reports content that is no piece of a feed.
var ErrMalformed = errors.New("it is not a piece of a feed")

// Parse returns the runs of a piece, which they alias.
func Parse(piece []byte) (runs []*Run, _ error) {
	switch {
	case len(piece) == 0 || piece[0] == 0 || len(piece) > LargestPiece:
		return nil, ErrMalformed
	case piece[0] > version:
		return nil, fmt.Errorf("%w: feed version %d", body.ErrTooNew, piece[0])
	}
	r := reader{data: piece[1:]}
	for end := uint64(0); len(r.data) > 0; {
		run := &Run{First: r.number(math.MaxInt64 / 2)}
		run.Count = r.number(uint64(len(r.data)))
		start := r.data
		for range run.Count {
			r.message()
		}
		if r.hasFailed || run.First < end {
			return nil, ErrMalformed
		}
		run.encoded = start[:len(start)-len(r.data)]
		end = run.End()
		runs = append(runs, run)
	}
	return runs, nil
}

// A reader yields zeros after its first failure.
type reader struct {
	data      []byte
	hasFailed bool
}

func (r *reader) number(limit uint64) uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 || n > limit {
		*r = reader{hasFailed: true}
		return 0
	}
	r.data = r.data[size:]
	return n
}

func (r *reader) message() []byte {
	length := int(r.number(Longest))
	if length > len(r.data) {
		*r = reader{hasFailed: true}
		return nil
	}
	message := r.data[:length:length]
	r.data = r.data[length:]
	return message
}
