package inplace

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"path"
	"slices"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
)

// A blockSpace reads a set's blocks while the files in which they were found change.
type blockSpace struct {
	job    Job
	size   int64       // of a block
	found  io.ReaderAt // the blocks where they were at first
	movers map[int64]*mover
}

// A mover is a block of which something is a stray, or is parked.
type mover struct {
	waiting  int // its parts, in all damaged files, that are not known to be in place
	hasTails bool
	parkings []*parking // that hold it

	// If path is not empty, the block is now read from there.
	path   string
	offset int64
}

// A parking is a file in the lot.
type parking struct {
	path    string
	waiting int // its blocks that are still needed
}

func newBlockSpace(job Job, found io.ReaderAt, files map[int]*file) *blockSpace {
	s := &blockSpace{job: job, size: int64(job.Tree.BlockSize), found: found, movers: map[int64]*mover{}}
	for _, f := range files {
		for _, stray := range f.strays {
			s.movers[stray.block] = new(mover)
		}
	}
	parked := Parked(job.Dir, job.Lot)
	for _, excerpt := range parked {
		for block := range s.blocksOf(excerpt) {
			s.movers[block] = new(mover)
		}
	}
	s.countWaiting()
	for _, excerpt := range parked {
		p := &parking{path: excerpt.Path}
		for block := range s.blocksOf(excerpt) {
			s.movers[block].parkIn(p)
		}
	}
	return s
}

func (s *blockSpace) blocksOf(excerpt search.Excerpt) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		first, end := s.job.Tree.BlocksOf(inputset.Extent{Offset: excerpt.Offset, Length: excerpt.Length})
		for block := first; block < min(end, s.job.Tree.Blocks); block++ {
			if !yield(block) {
				return
			}
		}
	}
}

// countWaiting counts the parts of all damaged files. Those of a file that is copied or
// is beyond repair wait until the end.
func (s *blockSpace) countWaiting() {
	blocks := slices.Sorted(maps.Keys(s.movers))
	for _, entry := range s.job.Searcher.Damaged() {
		for x := range s.job.Tree.Extents(&s.job.Tree.Entries[entry]) {
			for _, block := range touchedBy(s.job.Tree, x, blocks) {
				m := s.movers[block]
				m.waiting++
				m.hasTails = m.hasTails || x.Tail != nil
			}
		}
	}
}

func (s *blockSpace) moverOf(part inputset.Extent) *mover {
	if !part.InBlocks() {
		return nil
	}
	return s.movers[part.Offset/s.size]
}

func (m *mover) parkIn(p *parking) {
	if m.waiting > 0 {
		m.parkings = append(m.parkings, p)
		p.waiting++
	}
}

func (s *blockSpace) hasTails(block int64) bool { return s.movers[block].hasTails }

// read fills p with bytes of one block.
func (s *blockSpace) read(p []byte, offset int64) error {
	m := s.movers[offset/s.size]
	if m == nil || m.path == "" {
		_, err := s.found.ReadAt(p, offset)
		return err
	}
	f, err := s.job.Dir.OpenDespiteMode(m.path)
	if err != nil {
		return err
	}
	defer f.Close()
	return s.job.Sectors.ReadAgain(f, p, m.offset+offset%s.size)
}

// park copies the blocks of some strays to the lot, unless they are safe or not needed.
func (s *blockSpace) park(strays []stray) error {
	var blocks []int64
	for _, stray := range strays {
		if m := s.movers[stray.block]; m.waiting > 0 && m.path == "" {
			blocks = append(blocks, stray.block)
		}
	}
	slices.Sort(blocks)
	blocks = slices.Compact(blocks)
	for len(blocks) > 0 {
		n := 1
		for n < len(blocks) && blocks[n] == blocks[0]+int64(n) {
			n++
		}
		if err := s.parkRun(blocks[:n]); err != nil {
			return err
		}
		blocks = blocks[n:]
	}
	return nil
}

// parkRun writes blocks that follow each other to one file.
func (s *blockSpace) parkRun(blocks []int64) error {
	p := &parking{path: path.Join(s.job.Lot, fmt.Sprintf(parkedName, blocks[0]*s.size, rand.Text()))}
	err := writeDurably(s.job.Dir, p.path, func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(s.found, blocks[0]*s.size, int64(len(blocks))*s.size))
		return err
	})
	if err != nil {
		return err
	}
	for i, block := range blocks {
		m := s.movers[block]
		m.path = p.path
		m.offset = int64(i) * s.size
		m.parkIn(p)
	}
	return nil
}

// settle notes that some parts are durably at their places in a file, and removes each
// parked file that is no longer needed.
func (s *blockSpace) settle(name string, parts []inputset.Extent) error {
	for _, part := range parts {
		m := s.moverOf(part)
		if m == nil || m.waiting == 0 {
			continue
		}
		m.waiting--
		if part.Tail == nil && s.job.Checks.Of(part.Offset/s.size) != nil { // all who share the block can have it from here
			m.waiting = 0
			m.path = name
			m.offset = part.FileOffset
		}
		if m.waiting > 0 {
			continue
		}
		if err := s.release(m); err != nil {
			return err
		}
	}
	return nil
}

func (s *blockSpace) release(m *mover) (err error) {
	for _, p := range m.parkings {
		p.waiting--
		if p.waiting == 0 { // the search may have it open, and Windows removes no open file
			err = errors.Join(err, s.job.Searcher.Found().Close(), s.job.Dir.Remove(p.path))
		}
	}
	m.parkings = nil
	return err
}
