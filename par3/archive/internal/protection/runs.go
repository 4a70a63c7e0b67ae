package protection

import (
	"cmp"
	"slices"
	"sort"
)

// A run is the block numbers from first up to end.
type run struct{ first, end int64 }

// runs are a set of block numbers. Their size follows from how many packets there are,
// whatever numbers those claim. All but add needs runs that union has made.
type runs []run

func (r *runs) add(index int64) {
	if n := len(*r); n > 0 && (*r)[n-1].end == index {
		(*r)[n-1].end++
		return
	}
	*r = append(*r, run{first: index, end: index + 1})
}

// union returns runs that are sorted, and do not touch.
func union(parts ...runs) (joined runs) {
	all := slices.Concat(parts...)
	slices.SortFunc(all, func(a, b run) int { return cmp.Compare(a.first, b.first) })
	for _, next := range all {
		if n := len(joined); n > 0 && next.first <= joined[n-1].end {
			joined[n-1].end = max(joined[n-1].end, next.end)
		} else {
			joined = append(joined, next)
		}
	}
	return joined
}

// count is how many of the numbers lie in a run.
func (r runs) count(in run) (n int64) {
	from := sort.Search(len(r), func(i int) bool { return r[i].end > in.first })
	for _, held := range r[from:] {
		if held.first >= in.end {
			break
		}
		n += min(held.end, in.end) - max(held.first, in.first)
	}
	return n
}

// cover reports whether there are all the numbers of a run.
func (r runs) cover(in run) bool {
	i := sort.Search(len(r), func(i int) bool { return r[i].end > in.first })
	return in.first >= in.end || i < len(r) && r[i].contains(in)
}

// hull is the shortest run that has all the numbers, of which there must be one.
func (r runs) hull() run { return run{first: r[0].first, end: r[len(r)-1].end} }

func (r run) contains(inner run) bool { return r.first <= inner.first && inner.end <= r.end }
