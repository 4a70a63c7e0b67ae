package search

import (
	"context"
	"io/fs"
	"path"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// A file is recognized by one of so many blocks of each extent, and a directory by one of so many files.
const (
	sampledBlocks = 16
	sampledFiles  = 64
)

// Homes finds, in dir, the directories of the entries whose listing is lost. It gives the
// names that lead to each, by its entry in remains.Orphans, and leaves out one in doubt.
//
// An orphan is at home where something of its name has some of its content. Of several such
// directories, that with the most orphans wins. An orphan that is recognized nowhere joins the
// others if they have one home, unless something unlike it has its name there.
func Homes(
	ctx context.Context, dir safefs.Dir, remains *inputset.Remains, checks inputset.Checks, sectors *sector.Log,
) (map[int][]string, error) {
	h := &homeSearch{
		orphans:    New(dir, remains.Orphans, checks, sectors),
		remains:    remains,
		byName:     map[string][]int{},
		recognized: map[int][]string{},
		votes:      map[string]int{},
	}
	for i, e := range remains.Orphans.Entries {
		if e.Parent == inputset.Top {
			h.byName[e.Name] = append(h.byName[e.Name], i)
		}
	}
	if len(h.byName) == 0 {
		return nil, nil
	}
	h.walk(ctx)
	return h.decide(), ctx.Err()
}

type homeSearch struct {
	orphans *Searcher
	remains *inputset.Remains
	byName  map[string][]int

	recognized map[int][]string // the directories in which each orphan was
	votes      map[string]int   // how many orphans were recognized in each directory
}

// walk passes over what cannot be listed.
func (h *homeSearch) walk(ctx context.Context) {
	_ = fs.WalkDir(h.orphans.dir.FS(), ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case ctx.Err() != nil:
			return fs.SkipAll
		case err != nil:
			return fs.SkipDir
		case safefs.IsReserved(name) && d.IsDir():
			return fs.SkipDir
		}
		for _, orphan := range h.byName[d.Name()] {
			home := path.Dir(name)
			if h.mayBeHome(home) && h.isAt(orphan, home) {
				h.recognized[orphan] = append(h.recognized[orphan], home)
				h.votes[home]++
			}
		}
		return nil
	})
}

// mayBeHome reports whether a directory can be one whose listing is lost, or lie below one.
func (h *homeSearch) mayBeHome(dir string) bool {
	if h.remains.RootLost {
		return true
	}
	if dir == "." || h.remains.Tree.Resolve(inputset.Top, dir) >= 0 {
		return false
	}
	for _, gap := range h.remains.Gaps {
		if !gap.Orphan && (gap.Path == "" || strings.HasPrefix(dir, gap.Path+"/")) {
			return true
		}
	}
	return false
}

// isAt reports whether a directory has some of an orphan's content under its name.
func (h *homeSearch) isAt(orphan int, home string) bool {
	tree := h.remains.Orphans
	tried := 0
	for i := orphan; i < len(tree.Entries) && tried < sampledFiles; i++ {
		e := &tree.Entries[i]
		if i > orphan && e.Parent == inputset.Top {
			break
		}
		if e.Kind != inputset.File || e.Size == 0 {
			continue
		}
		if h.orphans.resembles(e, ofSet(h.orphans.dir, path.Join(home, tree.Path(i)))) {
			return true
		}
		tried++
	}
	return false
}

// resembles reports whether a file has the start, a block or a tail of e in its place.
func (s *Searcher) resembles(e *inputset.Entry, from *origin) bool {
	if info, err := from.stat(from.path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := from.open(from.path)
	if err != nil {
		return false
	}
	defer file.Close()
	f := s.sectors.Strict(file)
	if lead := s.read(f, 0, min(e.Size, body.LeadSize)); lead != nil && body.Lead(s.tree.Dialect, lead) == e.Lead {
		return true
	}
	size := int64(s.tree.BlockSize)
	for x := range s.tree.Extents(e) {
		if !x.InBlocks() {
			continue
		}
		if x.Tail != nil {
			if s.hasTail(f, x) {
				return true
			}
			continue
		}
		blocks := x.Length / size
		for i := int64(0); i < blocks; i += blocks/sampledBlocks + 1 {
			block := s.read(f, x.FileOffset+i*size, size)
			if block != nil && body.HasCheck(s.tree.Dialect, block, s.checks.Of(x.Offset/size+i)) {
				return true
			}
		}
	}
	return false
}

func (h *homeSearch) decide() map[int][]string {
	homes := map[int][]string{}
	inUse := map[string]bool{}
	for orphan, candidates := range h.recognized {
		if home, ok := h.likeliest(candidates); ok {
			homes[orphan] = names(home)
			inUse[home] = true
		}
	}
	if len(h.recognized) == 0 && h.remains.RootLost {
		inUse["."] = true
	}
	if len(inUse) != 1 {
		return homes
	}
	for home := range inUse {
		for name, orphans := range h.byName {
			if len(orphans) == 1 && h.recognized[orphans[0]] == nil && h.fits(orphans[0], path.Join(home, name)) {
				homes[orphans[0]] = names(home)
			}
		}
	}
	return homes
}

// likeliest returns the directory with the most votes, if there is one. The top wins a tie.
func (h *homeSearch) likeliest(candidates []string) (best string, ok bool) {
	most := 0
	for _, home := range candidates {
		switch votes := h.votes[home]; {
		case votes > most || votes == most && home == ".":
			most = votes
			best = home
			ok = true
		case votes == most && best != ".":
			ok = false
		}
	}
	return best, ok
}

// fits reports whether an orphan would replace nothing at a path but a file of its own size,
// or an empty one.
func (h *homeSearch) fits(orphan int, name string) bool {
	info, err := h.orphans.dir.Lstat(name)
	if err != nil {
		return true
	}
	e := &h.remains.Orphans.Entries[orphan]
	if e.Kind == inputset.Directory {
		return info.IsDir()
	}
	return info.Mode().IsRegular() && (info.Size() == e.Size || info.Size() == 0)
}

func names(dir string) []string {
	if dir == "." {
		return nil
	}
	return strings.Split(dir, "/")
}
