package protection

import (
	"cmp"
	"math/bits"
	"slices"
	"strconv"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/volume"
)

// This file has what can be told of a set whose files have no manifests. Where a loss
// looks just like a choice of the set's writer, it is taken for that.

// DefaultRedundancy is that of a new set, and of one that has lost every sign of its own.
const DefaultRedundancy = 0.1

// inferMissing adds slots for the volumes that the others show to have existed.
func (l *Layout) inferMissing(listed bool) {
	s := l.set
	if data := l.spansOf(nil); len(data) > 0 {
		l.fillGaps(data, 0, s.all(nil).End())
	}
	for _, matrix := range s.matrices {
		if volumes := l.spansOf(matrix); len(volumes) > 0 {
			l.fillGaps(volumes, l.firstRow(volumes, listed), l.endRow(volumes, listed))
		}
	}

	// A set without recovery blocks has no matrix.
	hasRecovery := slices.ContainsFunc(l.volumes, func(v *slot) bool { return v.span.Matrix != nil })
	if !listed && !hasRecovery && len(s.matrices) > 0 && s.Usable() == 0 {
		span := Span{Matrix: s.Main, Count: s.all(s.Main).Count}
		if s.Main.Code != codec.Sparse { // that is cut to size
			span.Count = min(span.Count, s.Main.RowsFor(DefaultRedundancy))
		}
		l.add(labelOf(span, volume.Label{}).Suffix(), span)
	}
}

// spansOf returns the slots of a matrix, or of the data, in the order of their stripes.
func (l *Layout) spansOf(matrix *codec.Set) []*slot {
	volumes := slices.DeleteFunc(slices.Clone(l.volumes[1:]), func(v *slot) bool { return v.span.Matrix != matrix })
	slices.SortFunc(volumes, func(a, b *slot) int { return cmp.Compare(a.span.First, b.span.First) })
	return volumes
}

// firstRow is where the volumes began. Only the reference client can start beyond row 0.
func (l *Layout) firstRow(volumes []*slot, listed bool) int {
	first := volumes[0].span
	if !listed && (l.set.isOurs() || doubles(volumes, 0) && first.Count == first.First+1) {
		return 0
	}
	return first.First
}

// endRow is where the volumes ended. Their names are padded to the widest, so more
// padding than the last needs shows that another one followed.
func (l *Layout) endRow(volumes []*slot, listed bool) int {
	last := volumes[len(volumes)-1]
	matrix := last.span.Matrix
	label := last.label
	digits := func(n int) int { return len(strconv.Itoa(n)) }
	switch {
	case listed:
		return last.span.End()
	case matrix.Code == codec.Sparse && l.set.isOurs(): // it is cut to size
		return matrix.Rows
	case l.set.isOurs() && startsDefaultSet(volumes):
		return matrix.RowsFor(DefaultRedundancy)
	case label.FirstWidth > digits(label.First) && label.FirstWidth == digits(last.span.End()):
		return min(last.span.End()+last.span.Count, l.set.all(matrix).End())
	}
	return last.span.End()
}

// startsDefaultSet reports whether some volumes are just the first of those that the
// default redundancy gives, and end at a share that nobody would have asked for.
func startsDefaultSet(volumes []*slot) bool {
	const (
		usualStep    = 0.005
		usualVolumes = 8
	)
	matrix := volumes[0].span.Matrix
	end := volumes[len(volumes)-1].span.End()
	if len(volumes) < 2 { // a saved transfer has one, of any size
		return false
	}
	for step := 1.0; step*usualStep < DefaultRedundancy; step++ {
		if matrix.RowsFor(step*usualStep) == end {
			return false
		}
	}
	same := func(v *slot, w volume.Volume) bool { return v.span.First == w.First && v.span.Count == w.Count }
	for count := len(volumes) + 1; count <= max(usualVolumes, len(volumes)+1); count++ {
		all := volume.Split("", volume.Recovery, matrix.RowsFor(DefaultRedundancy), count)
		if len(all) == count && slices.EqualFunc(volumes, all[:len(volumes)], same) {
			return true
		}
	}
	return false
}

// doubles reports whether the volumes may be some of the reference client's 0+1, 1+2,
// 3+4 and so on, counted from an origin.
func doubles(volumes []*slot, origin int) bool {
	return !slices.ContainsFunc(volumes, func(v *slot) bool {
		full := v.span.First - origin + 1
		return bits.OnesCount(uint(full)) != 1 || v.span.Count > full
	})
}

// fillGaps adds slots for the stripes from first up to end that none of the volumes has.
func (l *Layout) fillGaps(volumes []*slot, first, end int) {
	style := l.styleOf(volumes)
	for _, v := range volumes {
		l.fillGap(style, first, v.span.First)
		first = max(first, v.span.End())
	}
	l.fillGap(style, first, end)
}

// A style is how a writer divides stripes among volumes.
type style struct {
	model    *slot
	doubling bool // from the origin on; otherwise each is about as large as the model
	origin   int
}

func (l *Layout) styleOf(volumes []*slot) style {
	st := style{model: volumes[0]}
	if !doubles(volumes, 0) {
		st.origin = max(st.model.span.First+1-st.model.span.Count, 0)
	}
	st.doubling = !l.set.isOurs() && doubles(volumes, st.origin)
	return st
}

// mostInferred bounds the volumes that one gap is taken to have had.
const mostInferred = 64

// fillGap divides a gap as the writer of the other volumes would have.
func (l *Layout) fillGap(st style, first, end int) {
	model := st.model.span
	left := min(max((end-first+model.Count/2)/model.Count, 1), mostInferred)
	doubling := st.doubling && first >= st.origin
	for first < end && len(l.volumes) < mostListed {
		span := Span{Matrix: model.Matrix, First: first}
		if doubling {
			span.Count = min(first-st.origin+1, end-first)
		} else {
			span.Count = (end - first) / left
			left--
		}
		l.add(labelOf(span, st.model.label).Suffix(), span)
		first = span.End()
	}
}

// lacksIndexPackets reports whether a file has lost whole packets of the index. Writers
// without manifests put all of the index in every file, once or more often.
func (l *Layout) lacksIndexPackets(f *File) bool {
	if len(f.copies) == 0 { // it is a volume of blocks alone
		return false
	}
	peers := slices.DeleteFunc(slices.Clone(l.own), func(peer *File) bool {
		return peer.creator != f.creator || len(peer.listed) > 0 || peer.announced || l.set.hasStranger(peer)
	})
	var starts uint8
	for number, p := range f.scan.described {
		if p.set == l.set.Catalog.ID && p.kind == body.TypeStart {
			starts = max(starts, f.copiesOf(number))
		}
	}
	for number, p := range f.scan.described {
		expected := slices.ContainsFunc(peers, func(peer *File) bool { return peer.copiesOf(number) > 0 })
		if !expected || body.IsMatrix(p.kind) { // a later volume may have brought a matrix
			continue
		}
		wanted := starts
		if p.set != l.set.Catalog.ID || p.kind == body.TypeCreator || p.kind == body.TypeComment {
			wanted = 1
		}
		if f.copiesOf(number) < max(wanted, 1) {
			return true
		}
	}
	return false
}
