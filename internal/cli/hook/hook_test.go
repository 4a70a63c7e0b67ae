//go:build unix

package hook

import (
	"slices"
	"sync"
	"testing"

	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

func TestEachOutcomeRunsTheCommandAtMostOnceAndIsForgotten(t *testing.T) {
	var mu sync.Mutex
	var lines []string
	r := &Runner{
		Command: `echo "$PAR3CAST_NAME $PAR3CAST_STATUS $PAR3CAST_FILES"`,
		Out:     t.TempDir(),
		OnOutput: func(line string) {
			mu.Lock()
			defer mu.Unlock()
			lines = append(lines, line)
		},
		OnWarning: func(message string) { t.Error(message) },
	}
	r.Start()
	a, b := packetio.SetID{1}, packetio.SetID{2}
	for _, e := range []transport.Event{
		transport.File{Set: a, Path: "one"},
		transport.File{Set: b, Path: "two"},
		transport.Saved{Set: b, Path: "b.par3"},
		transport.Warning{Message: "a name cannot be stored"},
		transport.Refused{Set: b},
		transport.Incomplete{Set: a, Name: "first"},
		transport.Missed{Transfers: 2},
		transport.Complete{Set: b, Name: "last"},
	} {
		r.Note(e)
	}
	r.Finish(t.Context())

	mu.Lock()
	defer mu.Unlock()
	if want := []string{"first incomplete 1\n", "last complete 1\n"}; !slices.Equal(lines, want) || len(r.gathered) > 0 {
		t.Errorf("got %q, and %d transfers are remembered", lines, len(r.gathered))
	}
}
