package inputset

import (
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

func TestDigestIsOfAllOfAFileOrUnknown(t *testing.T) {
	const ofABC = "6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85" // from b3sum
	for _, d := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		tree := Lay(d, 100, []Entry{{Name: "a", Parent: Top, Size: 3}})
		file := &tree.Entries[0]
		checker := tree.NewDigestingChecker()
		err := checker.Describe(t.Context(), file, strings.NewReader("abc"))
		if got := checker.Digest().Hex(); err != nil || got != ofABC {
			t.Errorf("%v, described: got %q, %v", d, got, err)
		}
		if err := checker.Verify(t.Context(), file, strings.NewReader("ab")); err == nil {
			t.Errorf("%v: a short file passed", d)
		}
		err = checker.Verify(t.Context(), file, strings.NewReader("abc"))
		if got := checker.Digest().Hex(); err != nil || got != ofABC {
			t.Errorf("%v, verified after a failure: got %q, %v", d, got, err)
		}

		file.Chunks = append(file.Chunks, body.Chunk{Length: 2, Unprotected: true})
		file.Size += 2
		err = checker.Verify(t.Context(), file, strings.NewReader("abcde"))
		if got := checker.Digest().Hex(); err != nil || got != "" {
			t.Errorf("%v, with unprotected bytes: got %q, %v", d, got, err)
		}
	}
}
