package send

import (
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// The names that are repeated take a share of the rate, within bounds in bytes.
const (
	recentShare = 0.01
	leastRecent = 512
	mostRecent  = 16 << 10
	// fewestBatches fit, however many files each has.
	fewestBatches = 4
)

// recentBatches keeps the names of the latest batches to a destination, for a receiver
// that has missed them. It is safe for concurrent use.
type recentBatches struct {
	capacity int // in bytes on the wire

	mu      sync.Mutex
	batches []endedBatch // oldest first
	bytes   int
}

type endedBatch struct {
	body.Batch
	ended time.Time
	bytes int
}

// newRecentBatches takes a rate in bits a second, which may be infinite.
func newRecentBatches(rate float64) *recentBatches {
	affordable := recentShare * rate / 8 * timing.RecentInterval.Seconds()
	return &recentBatches{capacity: int(min(max(affordable, leastRecent), mostRecent))}
}

// add takes a batch that has ended. The oldest make room for it.
func (r *recentBatches) add(sequence uint64, tree *inputset.Tree) {
	b := endedBatch{Batch: body.Batch{Sequence: sequence}, ended: time.Now(), bytes: body.BatchOverhead}
	isFull := false
	for i := range tree.Entries {
		if tree.Entries[i].Kind == inputset.Directory {
			continue
		}
		b.Files++
		if isFull {
			continue
		}
		path := tree.Path(i)
		bytes := b.bytes + body.PathOverhead + len(path)
		isFull = bytes > r.capacity/fewestBatches
		if !isFull && body.IsListable(path) {
			b.Paths = append(b.Paths, path)
			b.bytes = bytes
		}
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.batches = append(r.batches, b)
	r.bytes += b.bytes
	r.forget()
}

// forget drops the batches that are too old, or too many.
func (r *recentBatches) forget() {
	for len(r.batches) > 0 && (r.bytes > r.capacity || time.Since(r.batches[0].ended) >= timing.RecentLifetime) {
		r.bytes -= r.batches[0].bytes
		r.batches = slices.Delete(r.batches, 0, 1)
	}
}

// pages returns all the names, in parts whose batches take up to so many bytes. A path that fits none is left out.
func (r *recentBatches) pages(size int) []body.Recent {
	if size < body.BatchOverhead {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forget()
	p := pager{size: size}
	for _, b := range r.batches {
		p.add(b.Batch)
	}
	return p.pages
}

// A pager fills pages with batches, and goes on with one on the next page.
type pager struct {
	size  int
	pages []body.Recent
	free  int // on the last page
}

func (p *pager) add(b body.Batch) {
	part := p.startPart(b, 0)
	for _, path := range b.Paths {
		bytes := body.PathOverhead + len(path)
		if body.BatchOverhead+bytes > p.size {
			continue
		}
		if bytes > p.free {
			part = p.startPart(b, bytes)
		}
		part.Paths = append(part.Paths, path)
		p.free -= bytes
	}
}

// startPart adds a batch without its paths, on a page that has room for so many bytes of them.
func (p *pager) startPart(b body.Batch, bytes int) *body.Batch {
	if body.BatchOverhead+bytes > p.free {
		p.pages = append(p.pages, body.Recent{})
		p.free = p.size
	}
	page := &p.pages[len(p.pages)-1]
	page.Batches = append(page.Batches, body.Batch{Sequence: b.Sequence, Files: b.Files})
	p.free -= body.BatchOverhead
	return &page.Batches[len(page.Batches)-1]
}
