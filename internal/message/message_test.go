package message

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
)

const goldenPiece = "\x01\x05\x02\x02hi\x00\xac\x02\x00"

func describe(runs []*Run) (lines []string) {
	for _, r := range runs {
		for number, message := range r.All() {
			lines = append(lines, fmt.Sprintf("%d %q", number, message))
		}
		lines = append(lines, fmt.Sprint("up to ", r.End()))
	}
	return lines
}

func TestPieceKeepsItsFormat(t *testing.T) {
	first := &Run{First: 5}
	first.Add([]byte("hi"))
	first.Add(nil)
	if got := string(Encode([]*Run{first, {First: 300}})); got != goldenPiece {
		t.Errorf("got %q", got)
	}
	runs, err := Parse([]byte(goldenPiece))
	if want := []string{`5 "hi"`, `6 ""`, "up to 7", "up to 300"}; err != nil || !slices.Equal(describe(runs), want) {
		t.Errorf("got %q and %v", describe(runs), err)
	}
}

func TestBadPiecesAreRefused(t *testing.T) {
	for piece, want := range map[string]error{
		"":                         ErrMalformed,
		"\x02":                     body.ErrTooNew,
		"\x01\x00\x01\x05cut":      ErrMalformed,
		"\x01\x05\x01\x00\x05\x00": ErrMalformed, // the numbers fall
	} {
		if _, err := Parse([]byte(piece)); !errors.Is(err, want) {
			t.Errorf("for %q, got %v", piece, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(goldenPiece))
	f.Fuzz(func(t *testing.T, piece []byte) {
		runs, err := Parse(piece)
		if err != nil {
			return
		}
		if again, err := Parse(Encode(runs)); err != nil || !slices.Equal(describe(again), describe(runs)) {
			t.Errorf("%q became %q: %v", describe(runs), describe(again), err)
		}
	})
}
