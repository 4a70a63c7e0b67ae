package source

import (
	"errors"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/inputset"
)

func TestPathsThatNoReceiverTakes(t *testing.T) {
	deepest := strings.Repeat("d/", inputset.MaxDepth-1) + "file"
	for name, want := range map[string]error{
		deepest:          nil,
		"d/" + deepest:   ErrUnacceptable,
		".Par3cast./x":   ErrUnacceptable,
		"dir/.PAR3CAST":  nil,
		".par3cast.conf": nil,
	} {
		if err := checkAcceptable(name); !errors.Is(err, want) {
			t.Errorf("%.20q: got %v, want %v", name, err, want)
		}
	}
}
