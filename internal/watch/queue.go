package watch

import (
	"cmp"
	"path"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/source"
)

const (
	// mostEntries bounds a batch's files and directories, and so its index.
	mostEntries = 10_000
	// A file that has failed waits for firstDelay, and twice as long each time.
	firstDelay, longestDelay = time.Second, 10 * time.Minute
)

// A candidate is a file that has not been sent everywhere as it is now.
type candidate struct {
	source.Known
	lacking int  // how many destinations do
	barred  bool // no receiver would take it
	isFirst bool
	// confirmations are by destination, for those that have counted any.
	confirmations map[int][]string
}

// A queue is what one destination lacks.
type queue struct {
	entries map[string]*entry // by path
	// underWay has the files that were taken. A newer version waits for the older, which
	// could otherwise overtake it.
	underWay  map[string]*entry
	lastGroup group
}

// An entry is a candidate in one queue.
type entry struct {
	file   *candidate
	due    time.Time
	delay  time.Duration // zero unless it has failed by itself
	group  group
	barred bool
	// isPostponed says that some receivers at the destination have it.
	isPostponed bool
}

// Only files of one group share a batch. Each half of a batch that was split is a group.
type group int

const (
	fresh    group = iota
	suspects       // those that have failed alone
)

func newQueue() *queue {
	return &queue{entries: map[string]*entry{}, underWay: map[string]*entry{}, lastGroup: suspects}
}

func (e *entry) isDue(now time.Time) bool { return !e.barred && !e.file.barred && !now.Before(e.due) }

// due returns the entries that may be taken, oldest first: either those that are postponed, or the others.
func (q *queue) due(now time.Time, postponed bool, isChosen Choice) (due []*entry) {
	for name, e := range q.entries {
		if q.underWay[name] == nil && e.isPostponed == postponed && e.isDue(now) && isChosen(e.file.Info.Size(), e.file.isFirst) {
			due = append(due, e)
		}
	}
	slices.SortFunc(due, func(a, b *entry) int { return cmp.Or(a.due.Compare(b.due), cmp.Compare(a.file.Path, b.file.Path)) })
	return due
}

// land ends the way of a file that was taken. Its entry may since have left the queue.
func (q *queue) land(k source.Known) *entry {
	e := q.underWay[k.Path]
	delete(q.underWay, k.Path)
	return e
}

// A batch is being put together.
type batch struct {
	files       []source.Known
	group       group
	bytesLeft   int64
	directories map[string]bool
}

// hasRoomFor lets any file be the first.
func (b *batch) hasRoomFor(k source.Known) bool {
	return len(b.files) == 0 || k.Info.Size() <= b.bytesLeft && len(b.files)+len(b.directories) < mostEntries
}

func (b *batch) add(e *entry) {
	b.files = append(b.files, e.file.Known)
	b.group = e.group
	b.bytesLeft -= e.file.Info.Size()
	for dir := path.Dir(e.file.Path); dir != "." && !b.directories[dir]; dir = path.Dir(dir) {
		b.directories[dir] = true
	}
}

// Take returns files that have settled and that a destination lacks, oldest first, of up
// to so many bytes. A larger file comes alone. Each must go to Sent, Keep, PutBack, Split,
// SetAside, Bar or BarEverywhere. It leaves those that are postponed, and those that are not chosen.
func (f *Folder) Take(to int, bytes int64, isChosen Choice) []source.Known {
	q := f.queues[to]
	return f.take(q, q.due(time.Now(), false, isChosen), bytes)
}

// TakePostponed is like Take for the files that are postponed.
func (f *Folder) TakePostponed(to int, bytes int64) []source.Known {
	q := f.queues[to]
	return f.take(q, q.due(time.Now(), true, Any), bytes)
}

// A Choice goes by a file's size, and by whether it is one of the First.
type Choice func(size int64, isFirst bool) bool

// Any chooses every file.
func Any(int64, bool) bool { return true }

// IsFirst reports whether a file that was just taken is one of the First.
func (f *Folder) IsFirst(k source.Known) bool {
	c := f.waiting[k.Path]
	return c != nil && c.isFirst
}

// HasNew reports whether a destination lacks a file that is ready, and neither under way nor postponed.
func (f *Folder) HasNew(to int) bool {
	q := f.queues[to]
	now := time.Now()
	var writers writers
	for name, e := range q.entries {
		if q.underWay[name] != e && !e.isPostponed && e.isDue(now) && !f.isBeingWritten(e.file.Known, &writers) {
			return true
		}
	}
	return false
}

func (f *Folder) isBeingWritten(k source.Known, writers *writers) bool {
	return k.Info.Mode().IsRegular() && writers.have(f.onHost(k.Path))
}

// Postpone lets all other files go before some that are under way, should those be sent again.
func (f *Folder) Postpone(to int, files []source.Known) {
	for _, k := range files {
		f.queues[to].underWay[k.Path].isPostponed = true
	}
}

func (f *Folder) take(q *queue, due []*entry, bytes int64) []source.Known {
	b := batch{bytesLeft: bytes, directories: map[string]bool{}}
	var writers writers
	for _, e := range due {
		k := e.file.Known
		if len(b.files) > 0 && e.group != b.group {
			continue
		}
		if !b.hasRoomFor(k) {
			break
		}
		switch {
		case f.isBeingWritten(k, &writers):
		case !f.IsUnchanged(k):
			f.forget(k.Path)
			f.visit(k.Path, newScan())
		default:
			q.underWay[k.Path] = e
			b.add(e)
		}
	}
	return b.files
}

// Sent notes that files have really left for a destination. Those that now have for
// every destination are disposed of.
func (f *Folder) Sent(to int, files []source.Known) { f.SentAndConfirmed(to, files, nil) }

// SentAndConfirmed is Sent where these receivers count towards Confirm. A destination may
// have relied on another to bring more than it did. Then the files go there again.
func (f *Folder) SentAndConfirmed(to int, files []source.Known, receivers []string) {
	q := f.queues[to]
	var everywhere []source.Known
	for _, k := range files {
		e := q.land(k)
		if q.entries[k.Path] != e { // it has changed or gone
			continue
		}
		delete(q.entries, k.Path)
		e.file.lacking--
		e.file.noteConfirmations(to, receivers)
		if e.file.lacking == 0 && e.file.hasFewerThan(f.Confirm) {
			f.queueAgain(e.file)
		}
		if e.file.lacking == 0 {
			delete(f.waiting, k.Path)
			everywhere = append(everywhere, k)
		}
	}
	f.finish(everywhere)
}

func (c *candidate) noteConfirmations(to int, receivers []string) {
	if len(receivers) == 0 {
		return
	}
	if c.confirmations == nil {
		c.confirmations = map[int][]string{}
	}
	c.confirmations[to] = receivers
}

// hasFewerThan counts a receiver once, even if several destinations reach it.
func (c *candidate) hasFewerThan(needed int) bool {
	var all []string
	for _, receivers := range c.confirmations {
		if len(receivers) >= needed {
			return false
		}
		all = append(all, receivers...)
	}
	slices.Sort(all)
	return len(all) > 0 && len(slices.Compact(all)) < needed
}

// queueAgain is for a file that has been everywhere, with too few confirmations.
func (f *Folder) queueAgain(c *candidate) {
	for to := range c.confirmations {
		f.queues[to].entries[c.Path] = &entry{file: c, due: time.Now().Add(firstDelay), isPostponed: true}
		c.lacking++
	}
}

// Keep notes that the caller has files of a catalogue in hand, until OnGone names them.
func (f *Folder) Keep(files []source.Known) {
	for _, k := range files {
		f.queues[0].land(k)
		delete(f.queues[0].entries, k.Path)
	}
}

// Return has a file that was kept looked at afresh, and taken again after a while.
func (f *Folder) Return(k source.Known, after time.Duration) {
	f.forget(k.Path)
	f.visit(k.Path, newScan())
	if e := f.queues[0].entries[k.Path]; e != nil && e.file.Stamp() == k.Stamp() {
		e.due = time.Now().Add(after)
	}
}

// PutBack is for files whose destination has failed. They are not to blame.
func (f *Folder) PutBack(to int, files []source.Known) {
	for _, k := range files {
		f.queues[to].land(k)
	}
}

// Split is for a batch that has failed because of some of its files. Its halves go
// apart, so that the others soon arrive.
func (f *Folder) Split(to int, files []source.Known) {
	q := f.queues[to]
	for half := range slices.Chunk(files, (len(files)+1)/2) {
		q.lastGroup++
		for _, k := range half {
			q.land(k).group = q.lastGroup
		}
	}
}

// SetAside has a file tried again, later each time and never with fresh ones. It reports
// whether that is the first time.
func (f *Folder) SetAside(to int, k source.Known) (isFirst bool) {
	e := f.queues[to].land(k)
	isFirst = e.delay == 0
	e.delay = min(max(2*e.delay, firstDelay), longestDelay)
	e.due = time.Now().Add(e.delay)
	e.group = suspects
	return isFirst
}

// Bar keeps a file from a destination until it changes.
func (f *Folder) Bar(to int, k source.Known) { f.queues[to].land(k).barred = true }

// BarEverywhere does so for all destinations.
func (f *Folder) BarEverywhere(to int, k source.Known) { f.queues[to].land(k).file.barred = true }
