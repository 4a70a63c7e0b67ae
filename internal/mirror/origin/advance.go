package origin

import (
	"time"

	"github.com/par3cast/par3cast/internal/bundle"
)

// advance makes a tree the latest version, unless it is that already. It reports whether
// anything in the state has changed.
func (s *state) advance(tree []record, now time.Time) (hasChanged bool) {
	latest := s.latest()
	next := bundle.Version{Number: latest.Number + 1, Made: max(now.UnixMilli(), latest.Made+1)}
	next.Tree = bundle.DigestTree(func(yield func(*bundle.Entry) bool) {
		for i := range tree {
			if !yield(&tree[i].Entry) {
				return
			}
		}
	})
	if latest.Number == 0 || next.Tree != latest.Tree || s.needsNewVersion {
		s.needsNewVersion = false
		s.versions = append(s.versions, version{Version: next})
		hasChanged = true
	}

	var born []record
	var i int
	for _, r := range tree {
		var isKnown bool
		for ; i < len(s.records) && bundle.ComparePaths(s.records[i].Path, r.Path) <= 0; i++ {
			old := &s.records[i]
			switch {
			case !old.isLatest():
			case old.Entry != r.Entry:
				old.died = next.Number
			default:
				isKnown = true
				hasChanged = hasChanged || old.mark != r.mark || old.chunks != r.chunks
				old.mark = r.mark
				old.chunks = r.chunks
			}
		}
		if !isKnown {
			r.born = next.Number
			born = append(born, r)
		}
	}
	for ; i < len(s.records); i++ {
		if s.records[i].isLatest() {
			s.records[i].died = next.Number
		}
	}
	s.records = merge(s.records, born)
	return hasChanged
}

// merge puts each new record behind the old ones of its path.
func merge(old, born []record) []record {
	if len(born) == 0 {
		return old
	}
	if len(old) == 0 {
		return born
	}
	all := make([]record, 0, len(old)+len(born))
	for _, r := range old {
		for len(born) > 0 && bundle.ComparePaths(born[0].Path, r.Path) < 0 {
			all = append(all, born[0])
			born = born[1:]
		}
		all = append(all, r)
	}
	return append(all, born...)
}
