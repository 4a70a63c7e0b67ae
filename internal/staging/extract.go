package staging

import (
	"context"
	"io"

	"github.com/par3cast/par3cast/internal/place"
)

// Make copies a file out of the blocks. A large one is moved, by way of a part.
func (f *Files) Make(ctx context.Context, entry int, temps *place.TempWriter) (temp string, err error) {
	e := &f.tree.Entries[entry]
	offset, length, _ := f.tree.Span(e)
	switch {
	case f.found[entry].Path != "":
		return f.copyFound(ctx, entry, temps)
	case !f.freesBlocks() || length < f.step:
		return temps.Write(f.stage.area.work, entry, func(w io.Writer) error {
			_, err := io.Copy(w, struct{ io.Reader }{f.tree.Open(e, f.blocks)}) // without WriteTo and its buffer
			return err
		})
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	// A part is taken back only where there is a state.
	if err := f.stage.area.Checkpoint(); err != nil {
		return "", err
	}
	p := part{offset: offset, length: length}
	tail := e.Chunks[len(e.Chunks)-1].Tail.Inline
	_, isOneFile := f.stage.blocks.(fileStore)
	if isOneFile && offset == 0 && !f.anyBlocks(entry+1, len(f.tree.Entries)) {
		return f.stage.partFile(p), f.stage.becomeFile(p, tail)
	}
	return f.stage.partFile(p), f.stage.moveOut(ctx, p, tail, f.step)
}

// copyFound serves a file that was found under another name than it is to have now.
func (f *Files) copyFound(ctx context.Context, entry int, temps *place.TempWriter) (temp string, err error) {
	found, err := f.out.OpenDespiteMode(f.found[entry].Path)
	if err != nil {
		return "", err
	}
	defer found.Close()
	return temps.Write(f.stage.area.work, entry, func(w io.Writer) error {
		return f.tree.NewChecker().Copy(ctx, w, &f.tree.Entries[entry], found)
	})
}

// anyBlocks reports whether an entry from first up to end has anything in the blocks.
func (f *Files) anyBlocks(first, end int) bool {
	for i := first; i < end; i++ {
		if _, length, _ := f.tree.Span(&f.tree.Entries[i]); length > 0 {
			return true
		}
	}
	return false
}

// A placedRun is a range of the block space that only placed files have.
type placedRun struct {
	from, to  int64
	freed     int64 // up to here
	lastEntry int
}

// Placed frees the blocks of files whose names are durable, a long run at a time.
func (f *Files) Placed(entry int) error {
	offset, length, _ := f.tree.Span(&f.tree.Entries[entry])
	if !f.freesBlocks() || length == 0 {
		return nil
	}
	run := &f.placed
	if run.to == 0 || f.anyBlocks(run.lastEntry+1, entry) {
		run.from = offset
		run.freed = offset
	}
	run.to = offset + length
	run.lastEntry = entry
	if run.to-run.freed < f.step {
		return nil
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.stage.blocks == nil { // they have become the file
		return nil
	}
	first, end := f.stage.blocksWithin(run.from, run.to)
	if err := f.stage.disclaim(max(first, run.freed/int64(f.stage.BlockSize)), end); err != nil {
		return err
	}
	f.stage.free(first, end)
	run.freed = run.to
	return nil
}

// blocksWithin returns the blocks that lie wholly in a range of the block space.
// Only those are ever freed, since the ones at its ends hold bytes of other files.
func (s *Stage) blocksWithin(from, to int64) (first, end int64) {
	size := int64(s.BlockSize)
	return (from + size - 1) / size, to / size
}

// disclaim records that blocks are no longer staged.
func (s *Stage) disclaim(first, end int64) error {
	s.Forget(first, end)
	return s.area.Checkpoint()
}

// free gives the disk space of blocks back. Their copy must be durable. A range
// that grows is freed from its start each time, since only whole pages or segments go.
func (s *Stage) free(first, end int64) {
	if size := int64(s.BlockSize); first < end {
		s.blocks.discard(first*size, end*size)
	}
}
