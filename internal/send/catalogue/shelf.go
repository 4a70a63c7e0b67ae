package catalogue

import (
	"cmp"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/source"
)

const (
	// An item of small files is about a second of the link, within these bounds in bytes. A receiver
	// collects it in memory.
	leastBatch, largestBatch = 64 << 10, 1 << 20
	// A file is small if so many fit one item.
	fewestSmall = 4
	// fileOverhead is about what a file adds to the index.
	fileOverhead = 160
	// mostScraps is how many items may be less than half full. Each costs its vital packets, but
	// to merge them has receivers collect their files once more.
	mostScraps = 6
	// newFor is how long an item counts as new at the least.
	newFor = time.Minute
)

type file struct {
	source.Known
	isFirst bool
}

func (f file) weight() int64 { return f.Info.Size() + fileOverhead }

// An item is files that go round together. They stay the same for as long as it is on the air.
type item struct {
	files            []file
	weight           int64
	isSmall, isFirst bool
	issued           uint64 // in Unix milliseconds
	// arrived is when its files were new. It is zero for those that the folder had at first.
	arrived     time.Time
	isWithdrawn bool
}

func (it *item) known() (files []source.Known) {
	for _, f := range it.files {
		files = append(files, f.Known)
	}
	return files
}

// A shelf is the items that are on the air.
type shelf struct {
	batch  int64 // the weight of a full item of small files
	items  []*item
	byPath map[string]*item
	// withdrawn are those that have lost a file since the last restocking.
	withdrawn []*item
	issued    uint64
}

// newShelf takes a rate in bytes a second, which may be infinite.
func newShelf(rate float64) *shelf {
	return &shelf{batch: int64(min(max(rate, leastBatch), largestBatch)), byPath: map[string]*item{}}
}

// remove takes a file off the air, if it is on it.
func (s *shelf) remove(path string) {
	if it := s.byPath[path]; it != nil {
		delete(s.byPath, path)
		s.withdraw(it)
	}
}

func (s *shelf) withdraw(it *item) {
	if !it.isWithdrawn {
		it.isWithdrawn = true
		s.withdrawn = append(s.withdrawn, it)
	}
}

// restock makes items of the files that are left of withdrawn ones, and of new files.
func (s *shelf) restock(arrivals []file) (hasChanged bool) {
	if len(arrivals) == 0 && len(s.withdrawn) == 0 {
		return false
	}
	var arrived time.Time
	if s.issued > 0 {
		arrived = time.Now()
	}
	// A receiver goes by this, so it rises even if the clock is set back.
	s.issued = max(s.issued+1, uint64(max(time.Now().UnixMilli(), 0)))

	withdrawn := s.withdrawn
	s.withdrawn = nil
	for _, it := range withdrawn {
		s.add(slices.DeleteFunc(slices.Clone(it.files), func(f file) bool { return s.byPath[f.Path] != it }), it.arrived)
	}
	s.add(arrivals, arrived)
	s.mergeScraps()
	s.items = slices.DeleteFunc(s.items, func(it *item) bool { return it.isWithdrawn })
	return true
}

// add makes items of files. The same files give the same items after a restart.
func (s *shelf) add(files []file, arrived time.Time) {
	slices.SortFunc(files, func(a, b file) int { return cmp.Compare(a.Path, b.Path) })
	filling := map[bool]*item{} // by whether they go first
	for _, f := range files {
		isSmall := f.weight() <= s.batch/fewestSmall
		it := filling[f.isFirst]
		if !isSmall || it == nil || it.weight+f.weight() > s.batch {
			it = &item{isSmall: isSmall, isFirst: f.isFirst, issued: s.issued, arrived: arrived}
			s.items = append(s.items, it)
		}
		if isSmall {
			filling[f.isFirst] = it
		}
		it.files = append(it.files, f)
		it.weight += f.weight()
		s.byPath[f.Path] = it
	}
}

// mergeScraps keeps a folder that changes file by file from falling apart into single files.
// The largest and the newest scraps stay as they are, and what is new is not mixed with what is not.
func (s *shelf) mergeScraps() {
	var old, recent []*item
	for _, it := range s.items {
		switch {
		case it.isWithdrawn || !it.isSmall || it.weight >= s.batch/2:
		case time.Since(it.arrived) < newFor:
			recent = append(recent, it)
		default:
			old = append(old, it)
		}
	}
	if len(old) > mostScraps {
		slices.SortStableFunc(old, func(a, b *item) int { return cmp.Compare(b.weight, a.weight) })
		s.merge(old[mostScraps/2:])
	}
	if len(recent) > mostScraps {
		slices.SortStableFunc(recent, func(a, b *item) int { return b.arrived.Compare(a.arrived) })
		s.merge(recent[mostScraps/2:])
	}
}

// merge gives the new items the age of the first.
func (s *shelf) merge(items []*item) {
	var files []file
	for _, it := range items {
		it.isWithdrawn = true
		files = append(files, it.files...)
	}
	s.add(files, items[0].arrived)
}
