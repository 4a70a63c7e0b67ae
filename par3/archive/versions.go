package archive

import (
	"cmp"
	"fmt"
	"path"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// This file has what it takes for one file to hold several versions of the same paths, as
// a stream does to which a later send was appended. The last set that has a path counts.

// A history notes which sets the named file is about, and in which order.
type history struct {
	packets   int
	described map[packetio.SetID]int // the number of the set's first packet
	announced map[packetio.SetID]sending
}

// A sending is the last time that a set was sent.
type sending struct {
	run, sequence uint64
	began         int // the number of its first announcement
}

func newHistory() *history {
	return &history{described: map[packetio.SetID]int{}, announced: map[packetio.SetID]sending{}}
}

func (h *history) add(p packetio.Packet) {
	h.packets++
	if inputset.Describes(p.Type()) && h.described[p.Set()] == 0 {
		h.described[p.Set()] = h.packets
	}
	if p.Type() != body.TypeAnnouncement {
		return
	}
	a, _ := body.ParseAnnouncement(p) // one of a later version still tells of its set
	last, isKnown := h.announced[p.Set()]
	if !isKnown || a.Run != last.run || a.Sequence != last.sequence {
		h.announced[p.Set()] = sending{run: a.Run, sequence: a.Sequence, began: h.packets}
	}
}

// choose returns those of some sets that were announced, or else described, the oldest first.
func (h *history) choose(sets []*inputset.Catalog) []*inputset.Catalog {
	if chosen := inOrder(sets, func(set packetio.SetID) int { return h.announced[set].began }); len(chosen) > 0 {
		return chosen
	}
	return inOrder(sets, func(set packetio.SetID) int { return h.described[set] })
}

// inOrder leaves out the sets whose place is zero.
func inOrder(sets []*inputset.Catalog, place func(packetio.SetID) int) []*inputset.Catalog {
	placed := slices.DeleteFunc(slices.Clone(sets), func(c *inputset.Catalog) bool { return place(c.ID) == 0 })
	slices.SortFunc(placed, func(a, b *inputset.Catalog) int { return cmp.Compare(place(a.ID), place(b.ID)) })
	return placed
}

// laterPaths has the kind of each entry of the sets that come after the one in hand.
type laterPaths map[string]inputset.Kind

// add takes the entries of a tree that still count.
func (later laterPaths) add(tree *inputset.Tree, superseded *bitset.BitSet) {
	for i := range tree.Entries {
		if !superseded.Test(uint(i)) {
			later[tree.Path(i)] = tree.Entries[i].Kind
		}
	}
}

// supersede returns the entries of a tree whose place a later one has taken.
func (later laterPaths) supersede(tree *inputset.Tree) (superseded bitset.BitSet) {
	if len(later) == 0 {
		return superseded
	}
	for i := range tree.Entries {
		e := &tree.Entries[i]
		name := tree.Path(i)
		kind, isTaken := later[name]
		_, targetIsTaken := later[path.Join(path.Dir(name), e.Target)]
		lostItsFile := e.Kind == inputset.HardLink && targetIsTaken
		isShared := kind == inputset.Directory && e.Kind == inputset.Directory
		lostItsDirectory := e.Parent != inputset.Top && superseded.Test(uint(e.Parent))
		if isTaken && !isShared || lostItsDirectory || lostItsFile {
			superseded.Set(uint(i))
		}
	}
	return superseded
}

// yieldToLaterSets follows the set's admission, since a set that is refused supersedes nothing.
func (r *repair) yieldToLaterSets() {
	if r.later == nil {
		return
	}
	r.superseded = r.later.supersede(r.tree)
	r.later.add(r.tree, &r.superseded)
	first, found := r.superseded.NextSet(0)
	if !found {
		return
	}
	for entry, e := range r.tree.Files() {
		if r.isSuperseded(entry) {
			r.report.Files--
			r.report.Bytes -= e.Size
		}
	}
	what := fmt.Sprintf("%q", r.tree.Path(int(first)))
	if more := r.superseded.Count() - 1; more > 0 {
		what += fmt.Sprintf(" and %d more", more)
	}
	r.warn(fmt.Sprintf("set %v has an earlier version of %s; only the last one in the file counts", r.report.Set, what))
}

func (r *repair) isSuperseded(entry int) bool { return r.superseded.Test(uint(entry)) }
