package cli

import (
	"errors"
	"strings"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/par3/archive"
)

type editedEvent struct {
	Set  string `json:"set"`
	Path string `json:"path"`
}

type replacedEvent struct {
	Set  string `json:"set"`
	Path string `json:"path"`
	Kept string `json:"kept"`
}

type partialEvent struct {
	Set   string `json:"set"`
	Path  string `json:"path"`
	Of    string `json:"of"`
	Bytes int64  `json:"bytes"`
	Holes []hole `json:"holes"`
}

type hole struct {
	Offset int64 `json:"offset"`
	Bytes  int64 `json:"bytes"`
}

func (editedEvent) Kind() string   { return "edited" }
func (replacedEvent) Kind() string { return "replaced" }
func (partialEvent) Kind() string  { return "partial" }

func sayComments(out *console.Console, comments []string) {
	const longest = 1000 // characters; list shows all
	for _, comment := range comments[:min(len(comments), namesShown)] {
		out.Sayf("comment: %.*q", longest, strings.TrimRight(comment, "\x00\r\n "))
	}
}

func reportEdited(out *console.Console, set archive.Report) {
	for i, path := range set.Edited {
		if i < namesShown {
			out.Sayf("%q looks edited rather than damaged: it is newer or longer than the set has it", path)
		}
		out.Record(editedEvent{Set: set.Set.String(), Path: path})
	}
	if more := len(set.Edited) - namesShown; more > 0 {
		out.Sayf("%d more look edited", more)
	}
}

func reportReplaced(out *console.Console, set archive.Report) {
	for i, old := range set.Replaced {
		if i < namesShown {
			out.Sayf("what was replaced in %q is kept as %q", old.Path, old.Kept)
		}
		out.Record(replacedEvent{Set: set.Set.String(), Path: old.Path, Kept: old.Kept})
	}
	if more := len(set.Replaced) - namesShown; more > 0 {
		out.Sayf("kept %d more in .par3cast/replaced", more)
	}
}

func reportPartial(out *console.Console, set archive.Report) {
	for _, p := range set.Partial {
		event := partialEvent{Set: set.Set.String(), Path: p.Path, Of: p.Of, Bytes: p.Size, Holes: []hole{}}
		out.Sayf("wrote what is left of %q as %q, with zeros in %s", p.Of, p.Path, units.Count(int64(len(p.Holes)), "hole"))
		for _, h := range p.Holes {
			out.Sayf("hole in %q: %d bytes at offset %d", p.Path, h.Length, h.Offset)
			event.Holes = append(event.Holes, hole{Offset: h.Offset, Bytes: h.Length})
		}
		out.Record(event)
	}
}

// reportNotShort is for a set that is incomplete for another reason than too few blocks:
// those do not give its files' hashes, or its index is lost in part.
func reportNotShort(out *console.Console, label string, set archive.Report) {
	sayNotWhole(out, set.Damaged)
	sayCreator(out, set.Creator)
	out.Record(incompleteEvent{
		Set:           set.Set.String(),
		Name:          label,
		Blocks:        set.Blocks,
		BlocksMissing: set.BlocksMissing,
		TopUp:         set.TopUp,
		Creator:       set.Creator,
		IndexMissing:  errors.Is(set.Err, archive.ErrIndexLost),
		WrongRecovery: set.WrongRecovery,
		Missing:       set.Damaged,
	})
}
