package protection

import (
	"cmp"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// A Layout is the files that a set should have under one name.
type Layout struct {
	Dir, Stem string
	Faults    []Fault
	// Alone is set for a file that has no stem.
	Alone bool

	set     *Set
	own     []*File // those under the name, and those that stand in for one
	beside  []*File // all in the directory, where a volume may be under any name
	volumes []*slot // the index file first

	// These spare each of many slots a pass over all the others, or over the files.
	heldBeside map[source]runs
	unlisted   map[*codec.Set]int // how many volumes of each matrix have no manifest
	unfinished map[string]bool    // the names of the files that have only what came of a transfer
}

// A slot is one of the files that a set should have.
type slot struct {
	suffix      string
	label       volume.Label // what the suffix says
	span        Span         // zero for the index file
	hasManifest bool
	holders     []*File
}

// A Fault is a file that is damaged or missing.
type Fault struct {
	// Path is in the layout's directory, unless the file exists.
	Path string
	// Number is the file's place in the layout's manifest.
	Number int
	// Spans are the blocks that it should have.
	Spans []Span
	// Exists is set if the name is that of the damaged file. Otherwise a file that has
	// the name is something else.
	Exists bool
	// Mixed is set if the file has packets that cannot be made again from the set,
	// as a stream has, or a file of several sets.
	Mixed bool
}

// Check judges the files that belong under a stem in a directory. Each of those elsewhere
// stands in for the one whose blocks it has, if that is missing.
func (s *Set) Check(dir, stem string, own, elsewhere []*File) *Layout {
	l := &Layout{Dir: dir, Stem: stem, set: s, volumes: []*slot{{}}}
	for _, f := range s.files {
		if filepath.Dir(f.Path) == dir {
			l.beside = append(l.beside, f)
		}
	}
	elsewhere = slices.DeleteFunc(slices.Clone(elsewhere), s.isMixed)
	listed := l.readManifests(slices.Concat(own, elsewhere))
	mixed := l.assignOwn(own, listed)
	l.assignMoved(elsewhere, listed)
	if !slices.ContainsFunc(mixed, (*File).IsStream) {
		l.inferMissing(listed)
	}
	slices.SortStableFunc(l.volumes[1:], inNameOrder)

	l.takeStock()
	for number, v := range l.volumes {
		l.judge(number, v)
	}
	for _, f := range mixed {
		l.judgeMixed(f)
	}
	return l
}

// CheckAlone judges a file of packets that is not called .par3, and so has no volumes.
func (s *Set) CheckAlone(f *File) *Layout {
	l := &Layout{Dir: filepath.Dir(f.Path), Alone: true, set: s, own: []*File{f}, volumes: []*slot{{}}}
	l.judgeMixed(f)
	return l
}

// assignOwn returns the files that fit no slot, since they are mixed.
func (l *Layout) assignOwn(own []*File, listed bool) (mixed []*File) {
	l.own = slices.Clone(own)
	for _, f := range own {
		onlyHasTheName := l.set.hasStranger(f) && !f.Has(l.set.Catalog.ID)
		if onlyHasTheName {
			continue
		}
		if l.set.isMixed(f) {
			mixed = append(mixed, f)
		} else if v := l.slotFor(f, listed); v != nil {
			v.holders = append(v.holders, f)
		}
	}
	return mixed
}

func (l *Layout) assignMoved(elsewhere []*File, listed bool) {
	for _, f := range elsewhere {
		if v := l.slotFor(f, listed); v != nil && len(v.holders) == 0 {
			v.holders = []*File{f}
			l.own = append(l.own, f)
			l.beside = append(l.beside, f)
		}
	}
}

// judgeMixed minds no missing blocks, since a stream may have lost whole datagrams on its way.
func (l *Layout) judgeMixed(f *File) {
	spans := l.set.sent(f)
	lacks := func(sp Span) bool { return !f.held(l.set.sourceOf(sp.Matrix)).cover(l.set.runOf(sp)) }
	if !f.isClean() || f.Renewed && slices.ContainsFunc(spans, lacks) {
		l.Faults = append(l.Faults, Fault{Path: f.Path, Spans: spans, Exists: true, Mixed: true})
	}
}

func inNameOrder(a, b *slot) int {
	recoveryFirst := cmp.Compare(b.label.Kind, a.label.Kind)
	return cmp.Or(recoveryFirst, cmp.Compare(a.label.First, b.label.First))
}

// takeStock follows the last change to the slots.
func (l *Layout) takeStock() {
	l.heldBeside = map[source]runs{}
	l.unlisted = map[*codec.Set]int{}
	for _, v := range l.volumes[1:] {
		from := l.set.sourceOf(v.span.Matrix)
		if _, known := l.heldBeside[from]; !known {
			l.heldBeside[from] = heldBy(l.beside, from)
		}
		if !v.hasManifest {
			l.unlisted[v.span.Matrix]++
		}
	}
	l.unfinished = map[string]bool{}
	for _, f := range l.own {
		l.unfinished[filepath.Base(f.Path)] = f.announced && len(f.listed[l.set.Catalog.ID]) > 0
	}
}

// Bounds on what a stranger's manifests can claim.
const (
	mostListed = 1 << 17 // files; no matrix has half as many rows
	// mostOverlap is how many times over the volumes may have all stripes. Honest ones
	// overlap only if copies of a set were extended apart, and then put together.
	mostOverlap = 4
)

// readManifests adds a slot for each file that a manifest lists, and reports whether there is one.
func (l *Layout) readManifests(files []*File) (found bool) {
	bySuffix := map[string]*slot{"": l.volumes[0]}
	stripes := map[*codec.Set]int{}
	for _, f := range files {
		for _, listed := range f.listed[l.set.Catalog.ID] {
			found = true
			if v, ok := bySuffix[listed.Suffix]; ok {
				v.hasManifest = v.hasManifest || listed.HasManifest
				continue
			}
			label, ok := volume.ParseSuffix(listed.Suffix)
			if !ok || len(l.volumes) >= mostListed {
				continue
			}
			label.First = int(listed.First)
			label.Count = int(listed.Count)
			span, ok := l.spanNamed(label, listed.Matrix)
			if !ok || stripes[span.Matrix]/mostOverlap >= l.set.all(span.Matrix).Count {
				continue
			}
			stripes[span.Matrix] += span.Count
			v := l.add(listed.Suffix, span)
			v.hasManifest = listed.HasManifest
			bySuffix[listed.Suffix] = v
		}
	}
	return found
}

// spanNamed takes the main matrix in place of one that is not known.
func (l *Layout) spanNamed(label volume.Label, matrix packetio.Ref) (_ Span, ok bool) {
	span := Span{First: label.First, Count: label.Count}
	if label.Kind == volume.Recovery {
		span.Matrix = l.set.Main
		if i := slices.IndexFunc(l.set.matrices, func(m *codec.Set) bool { return m.Matrix.Ref() == matrix }); i >= 0 {
			span.Matrix = l.set.matrices[i]
		}
		if span.Matrix == nil {
			return Span{}, false
		}
	}
	return span, l.set.isPossible(span)
}

func (l *Layout) add(suffix string, span Span) *slot {
	label, _ := volume.ParseSuffix(suffix) // every volume has one
	v := &slot{suffix: suffix, label: label, span: span}
	l.volumes = append(l.volumes, v)
	return v
}

// slotFor finds or adds a file's slot. Its blocks say which, or else its name does. If
// manifests list the files, one without packets of the set has one only by their word.
func (l *Layout) slotFor(f *File, listed bool) *slot {
	contents := l.set.contents(f)
	name := filepath.Base(f.Path)
	suffix := volume.Suffix(name)
	fits := func(sp Span) bool {
		return len(contents) == 0 || sp.Matrix == contents[0].Matrix && l.set.runOf(sp).contains(l.set.runOf(contents[0]))
	}
	i := slices.IndexFunc(l.volumes, func(v *slot) bool { return v.suffix == suffix && fits(v.span) })
	if i < 0 && len(contents) > 0 {
		i = slices.IndexFunc(l.volumes, func(v *slot) bool { return fits(v.span) })
	}
	if i >= 0 {
		return l.volumes[i]
	}

	var matrix packetio.Ref
	if len(contents) > 0 && contents[0].Matrix != nil {
		matrix = contents[0].Matrix.Matrix.Ref()
	}
	label, isVolume := volume.ParseSuffix(suffix)
	named, isPossible := l.spanNamed(label, matrix)
	switch {
	case isVolume && isPossible && fits(named) && (!listed || f.Has(l.set.Catalog.ID)):
		return l.add(suffix, named)
	case len(contents) > 0:
		return l.add(labelOf(contents[0], volume.Label{}).Suffix(), contents[0])
	}
	return nil
}

// labelOf pads the numbers as another label does.
func labelOf(sp Span, like volume.Label) volume.Label {
	like.Kind = volume.Recovery
	if sp.Matrix == nil {
		like.Kind = volume.Data
	}
	like.First = sp.First
	like.Count = sp.Count
	return like
}

// judge adds the faults of one slot.
func (l *Layout) judge(number int, v *slot) {
	name := volume.IndexName(l.Stem + v.suffix)
	fault := Fault{Path: filepath.Join(l.Dir, name), Number: number}
	complete := l.hasIndexFile()
	if number > 0 {
		fault.Spans = []Span{v.span}
		complete = l.hasBlocks(v) || l.unfinished[name]
	}
	if len(v.holders) == 0 && !complete {
		l.Faults = append(l.Faults, fault)
	}
	for _, f := range v.holders {
		if !complete || !l.isWhole(f, v) {
			fault.Path = f.Path
			fault.Exists = true
			l.Faults = append(l.Faults, fault)
		}
	}
}

// hasIndexFile also accepts a volume or a stream in its place, and a stream that has no other file.
func (l *Layout) hasIndexFile() bool {
	standsIn := func(f *File) bool {
		name := filepath.Base(f.Path)
		stem, _ := volume.Stem(name)
		isIndex := volume.Suffix(name) == "" && (stem == l.Stem || len(l.set.contents(f)) == 0)
		return f.Has(l.set.Catalog.ID) && (isIndex || len(l.volumes) == 1 && f.announced)
	}
	return slices.ContainsFunc(l.own, standsIn)
}

// hasBlocks reports whether the files in the directory have the blocks of a volume.
func (l *Layout) hasBlocks(v *slot) bool {
	s := l.set
	if v.span.Matrix != nil && len(s.matrices) == 0 { // its packet is lost
		return false
	}
	from := s.sourceOf(v.span.Matrix)
	wanted := s.runOf(v.span)
	if l.heldBeside[from].cover(wanted) {
		return true
	}
	// The one volume of a saved transfer has the planned rows, and any later ones that came.
	// Where there is a manifest, that tells whether any were lost.
	otherUnlisted := l.unlisted[v.span.Matrix]
	if !v.hasManifest {
		otherUnlisted--
	}
	mayBeSaved := s.isOurs() && !v.span.IsData() && v.span.First == 0 && otherUnlisted == 0
	lastRow := s.runOf(Span{Matrix: v.span.Matrix, First: v.span.End() - 1, Count: 1})
	return mayBeSaved && heldBy(v.holders, from).count(lastRow) > 0
}

// isWhole reports whether a file has lost nothing, as far as that shows without its blocks.
func (l *Layout) isWhole(f *File, v *slot) bool {
	switch {
	case !f.isClean():
		return false
	case f.endsWithManifest():
		return true
	}
	return !v.hasManifest && !l.lacksIndexPackets(f)
}

// Manifest lists the files that the set should have.
func (l *Layout) Manifest() *volume.Manifest {
	m := &volume.Manifest{Dialect: l.set.Catalog.Dialect, Set: l.set.Catalog.ID}
	for _, v := range l.volumes {
		listed := body.ListedFile{
			Suffix:      v.suffix,
			First:       uint64(v.span.First),
			Count:       uint64(v.span.Count),
			HasManifest: v.hasManifest,
		}
		if v.span.Matrix != nil {
			listed.Matrix = v.span.Matrix.Matrix.Ref()
		}
		m.Files = append(m.Files, listed)
	}
	return m
}

// NewVolumes divides further rows among so many volumes. Those of a new matrix, whose
// rows start at 0 again, are numbered on from the set's others.
func (l *Layout) NewVolumes(sp Span, volumes int) []volume.Volume {
	var like volume.Label
	var shift int
	for _, v := range l.volumes[1:] {
		if v.label.Kind != volume.Recovery {
			continue
		}
		like = v.label
		if !slices.Contains(l.set.matrices, sp.Matrix) {
			shift = max(shift, v.label.First+v.label.Count)
		}
	}
	all := volume.Split(l.Stem, volume.Recovery, sp.Count, volumes)
	for i := range all {
		v := &all[i]
		v.First += sp.First
		label := labelOf(Span{Matrix: sp.Matrix, First: shift + v.First, Count: v.Count}, like)
		v.Name = volume.IndexName(l.Stem + label.Suffix())
	}
	return all
}

// Example is the path of one of the set's files.
func (l *Layout) Example() string {
	i := slices.IndexFunc(l.own, func(f *File) bool { return f.Has(l.set.Catalog.ID) })
	return l.own[i].Path
}

// IndexFile returns the index file, or nil if there is only a stream or a volume in its place.
func (l *Layout) IndexFile() *File {
	if holders := l.volumes[0].holders; len(holders) > 0 {
		return holders[0]
	}
	return nil
}
