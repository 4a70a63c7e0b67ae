// Package inplace mends files by writing only their wrong ranges.
//
// It may be killed at any write. That is safe because whatever the search has found of
// a set stays where the next search will find it again. Data at its right place is never
// changed. Data at a wrong place, a stray, is parked in a file of its own before anything
// is written over it, and that file goes only once the data is durably at its right
// place. What was solved can then be solved again, from the same recovery blocks.
//
// Call [New], and [Mender.Mend] for each file that it accepts. The next run gives
// [Parked] to the search.
package inplace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// A Job is the work on one set.
type Job struct {
	Dir      safefs.Dir
	Set      packetio.SetID
	Tree     *inputset.Tree
	Checks   inputset.Checks
	Searcher *search.Searcher
	Sectors  *sector.Log
	Keeper   *place.Keeper

	Lot  string // the directory, in Dir, for what is parked
	Step int64  // about how many bytes are written between syncs, and so parked at a time

	// Through, if set, is put between each file and its writer.
	Through func(*os.File) io.WriterAt
}

// A Mender does a Job.
type Mender struct {
	job    Job
	files  map[int]*file // by entry: those that can be mended in place
	blocks *blockSpace
	buf    []byte
	hasLot bool
}

// A file is a damaged one, as it was before any write.
type file struct {
	entry  *inputset.Entry
	path   string
	info   fs.FileInfo
	strays []stray // sorted by their offsets in the file

	opened      *os.File
	writer      io.WriterAt
	tailsParked bool
	kept        string // the directory for what is overwritten, once there is one
}

// New returns a Mender that reads what was found and solved from blocks.
func New(job Job, blocks io.ReaderAt) (*Mender, error) {
	holders, err := job.Searcher.Found().Holders()
	if err != nil {
		return nil, err
	}
	m := &Mender{job: job, files: chooseFiles(job, holders)}
	m.blocks = newBlockSpace(job, blocks, m.files)
	return m, nil
}

// Accepts reports whether a damaged file can be mended in place.
func (m *Mender) Accepts(entry int) bool { return m.files[entry] != nil }

// Mend gives a file its right content, all of which the blocks must have.
func (m *Mender) Mend(ctx context.Context, entry int) (err error) {
	f := m.files[entry]
	f.opened, err = m.job.Dir.EditDespiteMode(f.path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.opened.Close()) }()
	if info, err := f.opened.Stat(); err != nil || !os.SameFile(info, f.info) {
		return fmt.Errorf("%q changed while it was being read", f.path)
	}
	if err := m.noteBegun(entry); err != nil {
		return err
	}
	f.writer = f.opened
	if m.job.Through != nil {
		f.writer = m.job.Through(f.opened)
	}
	if err := f.opened.Sync(); err != nil { // a run that was killed may not have
		return err
	}
	if err := m.rewriteBadPages(ctx, f); err != nil {
		return err
	}

	var step []inputset.Extent
	for part := range m.job.Tree.Parts(f.entry) {
		if !part.InBlocks() && part.Tail == nil { // unprotected bytes stay as they are
			continue
		}
		step = append(step, part)
		if part.FileOffset+part.Length-step[0].FileOffset < m.job.Step {
			continue
		}
		if err := m.mendParts(ctx, f, step); err != nil {
			return err
		}
		step = step[:0]
	}
	if err := m.mendParts(ctx, f, step); err != nil {
		return err
	}
	if err := m.resize(f); err != nil {
		return err
	}
	return m.verify(ctx, f)
}

// A patch is the right bytes for a range of a file.
type patch struct {
	offset int64
	data   []byte
}

func (p patch) span() span { return span{from: p.offset, to: p.offset + int64(len(p.data))} }

// mendParts makes some parts of a file durably right.
func (m *Mender) mendParts(ctx context.Context, f *file, parts []inputset.Extent) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	patches, err := m.compare(f, parts)
	if err != nil {
		return err
	}
	for _, p := range patches {
		if err := m.vacate(f, p.span()); err != nil {
			return err
		}
	}
	for _, p := range patches {
		if _, err := f.writer.WriteAt(p.data, p.offset); err != nil {
			return err
		}
	}
	if len(patches) > 0 {
		if err := f.opened.Sync(); err != nil {
			return err
		}
	}
	return m.blocks.settle(f.path, parts)
}

// compare returns patches for those of some parts that are wrong or cannot be read.
func (m *Mender) compare(f *file, parts []inputset.Extent) ([]patch, error) {
	var patches []patch
	content := m.job.Sectors.Strict(f.opened)
	for _, part := range parts {
		m.buf = slices.Grow(m.buf[:0], 2*int(part.Length))
		right := m.buf[:part.Length]
		present := m.buf[part.Length : 2*part.Length]
		if !part.InBlocks() {
			copy(right, part.Tail.Inline)
		} else if err := m.blocks.read(right, part.Offset); err != nil {
			return nil, err
		}
		if n, _ := content.ReadAt(present, part.FileOffset); n == len(present) && bytes.Equal(present, right) {
			continue
		}
		if n := len(patches); n == 0 || patches[n-1].span().to != part.FileOffset {
			patches = append(patches, patch{offset: part.FileOffset})
		}
		last := &patches[len(patches)-1]
		last.data = append(last.data, right...)
	}
	return patches, nil
}

// vacate sees to it that nothing is lost with a range of a file.
func (m *Mender) vacate(f *file, doomed span) error {
	if err := m.parkTails(f); err != nil {
		return err
	}
	strays := straysIn(f.strays, doomed, int64(m.job.Tree.BlockSize))
	if err := m.blocks.park(strays); err != nil {
		return err
	}
	if m.job.Keeper.Purge {
		return nil
	}
	doomed.to = min(doomed.to, f.info.Size())
	for _, unknown := range without(doomed, strays) {
		if err := m.keep(f, unknown); err != nil {
			return fmt.Errorf("%w: %w", ErrNotKept, err)
		}
	}
	return nil
}

// parkTails parks all stray tails before a file's first write. The search finds some tails
// only by the file's size or its first bytes, and those are about to change.
func (m *Mender) parkTails(f *file) error {
	if f.tailsParked {
		return nil
	}
	f.tailsParked = true
	isWholeBlock := func(s stray) bool { return !m.blocks.hasTails(s.block) }
	return m.blocks.park(slices.DeleteFunc(slices.Clone(f.strays), isWholeBlock))
}

// writeDurably writes a new file under its name. What a kill leaves of it is right as far as it goes.
func writeDurably(dir safefs.Dir, name string, write func(io.Writer) error) error {
	f, err := dir.WriteNew(name, func(f *os.File) error { return write(f) })
	if err != nil {
		return err
	}
	if err := safefs.SyncAndClose([]*os.File{f}); err != nil {
		return err
	}
	return dir.Sync([]string{path.Dir(name)})
}

func (m *Mender) resize(f *file) error {
	if f.info.Size() == f.entry.Size {
		return nil
	}
	info, err := f.opened.Stat()
	if err != nil {
		return err
	}
	if info.Size() > f.entry.Size {
		if err := m.vacate(f, span{from: f.entry.Size, to: info.Size()}); err != nil {
			return err
		}
	}
	if err := f.opened.Truncate(f.entry.Size); err != nil {
		return err
	}
	return f.opened.Sync()
}

// verify reads a mended file back.
func (m *Mender) verify(ctx context.Context, f *file) error {
	m.job.Sectors.Pardon(f.opened.Name())
	content := m.job.Sectors.Lenient(f.opened, f.entry.Size)
	if err := m.job.Tree.NewChecker().Verify(ctx, f.entry, content); err != nil {
		return fmt.Errorf("%q does not read back as it was written: %w", f.path, err)
	}
	return nil
}
