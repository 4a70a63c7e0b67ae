package origin

import (
	"math"
	"slices"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/source"
)

const stateMagic = "P3CMSEND"

// keptVersions is how many are kept of those that were sent, and also of those that were not.
const keptVersions = 30

// A state has all the versions at once. An entry is stored once for as long as it stays the
// same, so that a version costs only its changes.
type state struct {
	mirror     bundle.MirrorID
	generation uint64    // of the file of chunks
	versions   []version // oldest first
	lastSince  []bundle.Ref
	records    []record // in the order of a tree, and for each path oldest first

	needsNewVersion bool // is not stored
}

type version struct {
	bundle.Version
	wasSent bool
}

// A record is an entry as it is in the versions from born up to, and without, died.
type record struct {
	bundle.Entry
	born, died uint64 // died is zero while the latest version has it
	mark       source.Mark
	chunks     chunkList
}

func (r *record) isLatest() bool { return r.died == 0 }

func (r *record) isIn(number uint64) bool {
	return r.born <= number && (r.isLatest() || number < r.died)
}

func (s *state) latest() bundle.Version {
	if len(s.versions) == 0 {
		return bundle.Version{}
	}
	return s.versions[len(s.versions)-1].Version
}

// find returns the version of that name. That of "0" is the zero one.
func (s *state) find(ref bundle.Ref) (bundle.Version, error) {
	if ref.Number == 0 {
		return bundle.Version{}, nil
	}
	for _, v := range s.versions {
		if v.Number == ref.Number && (ref.Check == "" || ref.Check == v.Ref().Check) {
			return v.Version, nil
		}
	}
	unknown := &UnknownVersionError{Ref: ref, Newest: s.latest().Ref()}
	if len(s.versions) > 0 {
		unknown.Oldest = s.versions[0].Ref()
	}
	return bundle.Version{}, unknown
}

// prune drops the oldest versions, and the records that only they had.
func (s *state) prune() {
	var kept []version
	var sent, unsent int
	for _, v := range slices.Backward(s.versions) {
		switch {
		case sent == keptVersions:
		case v.wasSent:
			sent++
			kept = append(kept, v)
		case unsent < keptVersions:
			unsent++
			kept = append(kept, v)
		}
	}
	slices.Reverse(kept)
	s.versions = kept
	s.records = slices.DeleteFunc(s.records, func(r record) bool {
		return !slices.ContainsFunc(kept, func(v version) bool { return r.isIn(v.Number) })
	})
}

func (s *state) write(f *bundle.Fields) {
	f.Bytes(s.mirror[:])
	f.Uint(s.generation)
	f.Count(len(s.versions))
	for _, v := range s.versions {
		f.Version(v.Version)
		f.Flag(v.wasSent)
	}
	f.Count(len(s.lastSince))
	for _, ref := range s.lastSince {
		f.Text(ref.String())
	}
	f.Count(len(s.records))
	for i := range s.records {
		s.records[i].write(f)
	}
}

func (r *record) write(f *bundle.Fields) {
	f.Entry(&r.Entry)
	f.Uint(r.born)
	f.Uint(r.died)
	if !r.IsFile() {
		return
	}
	f.Int(r.mark.Changed)
	f.Uint(r.mark.Inode)
	f.Uint(uint64(r.chunks.grain))
	f.Uint(uint64(r.chunks.count))
	f.Uint(uint64(r.chunks.offset))
}

func (s *state) read(r *bundle.FieldReader) {
	r.Bytes(s.mirror[:])
	s.generation = r.Uint(math.MaxUint64)
	for range r.Uint(2 * keptVersions) {
		v := version{Version: r.Version()}
		v.wasSent = r.Flag()
		r.Require(v.Number > s.latest().Number)
		s.versions = append(s.versions, v)
	}
	for range r.Uint(2 * keptVersions) {
		ref, err := bundle.ParseRef(r.Text())
		r.Fail(err)
		s.lastSince = append(s.lastSince, ref)
	}
	s.records = make([]record, r.Count(bundle.LeastEntryBytes))
	for i := range s.records {
		s.records[i].read(r)
		r.Require(i == 0 || bundle.ComparePaths(s.records[i-1].Path, s.records[i].Path) <= 0)
	}
}

func (r *record) read(from *bundle.FieldReader) {
	r.Entry = from.Entry()
	r.born = from.Uint(math.MaxUint64)
	r.died = from.Uint(math.MaxUint64)
	if !r.IsFile() {
		return
	}
	r.mark.Changed = from.Int()
	r.mark.Inode = from.Uint(math.MaxUint64)
	r.chunks.grain = bundle.Grain(from.Uint(uint64(bundle.CoarsestGrain)))
	r.chunks.count = uint32(from.Uint(math.MaxInt32 / chunkBytes))
	r.chunks.offset = from.Size()
}
