package staging

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
)

// Files are the files of a stage that are whole. They are a place.Content.
//
// When all are whole, blocks give up their disk space as they are copied out. A
// large file then exists only as a part file for a while; if the process dies,
// the next Stage takes the part back.
type Files struct {
	// Incomplete lists the entries of the files that are not whole.
	Incomplete []int
	// Mismatched counts those among them that had all their blocks, but wrong ones.
	Mismatched int

	mu      sync.Mutex // for all that changes the stage
	stage   *Stage
	blocks  io.ReaderAt
	tree    *inputset.Tree
	whole   bitset.BitSet
	consume bool

	// The run of placed files whose blocks have not yet been released.
	lastPlaced     int
	runFrom, runTo int64
}

// ReleaseStep is how much is copied before its disk space is given back.
const ReleaseStep = 16 << 20

// Verify checks every file that has its blocks. The blocks of one that fails are
// forgotten, so that they can be received again.
func (s *Stage) Verify(ctx context.Context, tree *inputset.Tree) (*Files, error) {
	if _, err := s.Flush(); err != nil {
		return nil, err
	}
	f := &Files{stage: s, blocks: s.blocks, tree: tree}
	checkers := make([]*inputset.Checker, parallel.Workers(0))
	for i := range checkers {
		checkers[i] = tree.NewChecker()
	}
	head := s.TakeHead()
	if files, _ := tree.Totals(); files != 1 {
		head = inputset.Head{}
	}
	var (
		mu    sync.Mutex
		wrong []*inputset.Entry
	)
	err := parallel.Try(len(checkers), len(tree.Entries), func(worker, i int) error {
		e := &tree.Entries[i]
		if e.Kind != inputset.File || !s.HasFile(tree, e) {
			return nil
		}
		err := checkers[worker].VerifyBlocks(ctx, e, s.blocks, head)
		mu.Lock()
		defer mu.Unlock()
		if errors.Is(err, inputset.ErrMismatch) {
			wrong = append(wrong, e)
			return nil
		}
		f.whole.SetTo(uint(i), err == nil)
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, e := range wrong {
		s.ForgetRows() // the fault may have come from one
		for x := range tree.Extents(e) {
			if x.InBlocks() {
				s.Forget(tree.BlocksOf(x))
			}
		}
	}
	for i := range tree.Files() {
		if !f.Has(i) {
			f.Incomplete = append(f.Incomplete, i)
		}
	}
	f.Mismatched, f.consume = len(wrong), len(f.Incomplete) == 0 && sharesNothing(tree)
	return f, nil
}

// sharesNothing reports whether the files follow each other through the block space.
func sharesNothing(tree *inputset.Tree) bool {
	var end int64
	for _, e := range tree.Files() {
		offset, length, ok := tree.Span(e)
		if !ok || length > 0 && offset < end {
			return false
		}
		end = max(end, offset+length)
	}
	return true
}

// KeepBlocks leaves the blocks staged when the files are copied out.
func (f *Files) KeepBlocks() { f.consume = false }

// Has reports whether a file is whole.
func (f *Files) Has(entry int) bool { return f.whole.Test(uint(entry)) }

// Make copies a file out of the blocks.
func (f *Files) Make(ctx context.Context, entry int, at *safefs.Cursor) (temp string, err error) {
	s, e := f.stage, &f.tree.Entries[entry]
	offset, length, _ := f.tree.Span(e)
	if !f.consume || length < ReleaseStep {
		return place.WriteTemp(s.area.work, entry, at, func(w io.Writer) error {
			_, err := io.Copy(w, struct{ io.Reader }{f.tree.Open(e, f.blocks)}) // without WriteTo and its buffer
			return err
		})
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// A part is taken back only where there is a state.
	if err := s.area.Checkpoint(); err != nil {
		return "", err
	}
	temp, tail := s.file(fmt.Sprintf("part-%d-%d", offset, length)), e.Chunks[len(e.Chunks)-1].Tail.Inline
	if offset == 0 && f.isLast(entry) {
		return temp, s.becomeFile(temp, length, tail)
	}
	return temp, s.moveOut(ctx, temp, offset, length, tail)
}

// isLast reports whether no later file has anything in the blocks.
func (f *Files) isLast(entry int) bool { return !f.anyBlocks(entry+1, len(f.tree.Entries)) }

func (f *Files) anyBlocks(first, end int) bool {
	for i := first; i < end; i++ {
		if _, length, _ := f.tree.Span(&f.tree.Entries[i]); length > 0 {
			return true
		}
	}
	return false
}

// becomeFile turns the block store itself into the set's one file, with no copy.
func (s *Stage) becomeFile(part string, length int64, tail string) error {
	blocks := s.blocks
	s.blocks = nil
	if err := errors.Join(blocks.Close(), s.area.dir.Rename(s.file("blocks"), part)); err != nil {
		return err
	}
	f, err := s.area.dir.OpenFile(part, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt([]byte(tail), length)
	return errors.Join(err, f.Truncate(length+int64(len(tail))), f.Close())
}

// moveOut copies a range of the blocks to a part file, and frees it on the way.
func (s *Stage) moveOut(ctx context.Context, part string, offset, length int64, tail string) error {
	f, err := s.area.dir.OpenFile(part, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = s.blocks.Seek(offset, io.SeekStart)
	for done := int64(0); err == nil && done < length; done += ReleaseStep {
		step := min(ReleaseStep, length-done)
		if _, err = io.CopyN(f, s.blocks, step); err == nil {
			safefs.Discard(s.blocks, offset+done, step)
			err = ctx.Err()
		}
	}
	if err == nil {
		_, err = f.WriteString(tail)
	}
	return errors.Join(err, f.Close())
}

// takeBackParts returns to the blocks what was on its way out of them.
func (s *Stage) takeBackParts() error {
	parts, err := s.files("part-*")
	for _, part := range parts {
		var offset, length int64
		if _, err := fmt.Sscanf(strings.TrimPrefix(part, s.file("")), "part-%d-%d", &offset, &length); err != nil {
			return fmt.Errorf("%q: %w", part, err)
		}
		if err := s.takeBack(part, offset, length); err != nil {
			return err
		}
	}
	return err
}

func (s *Stage) takeBack(part string, offset, length int64) error {
	_ = s.area.dir.Chmod(part, 0o600) // it may have its final mode already; Open reports what matters
	f, err := s.area.dir.Open(part)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.NewOffsetWriter(s.blocks, offset), io.LimitReader(f, length))
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return s.area.dir.Remove(part)
}

// Placed releases the blocks of files that have their names, a long run at a time.
func (f *Files) Placed(entry int) error {
	offset, length, _ := f.tree.Span(&f.tree.Entries[entry])
	if !f.consume || length == 0 {
		return nil
	}
	if f.runTo == 0 || f.anyBlocks(f.lastPlaced+1, entry) {
		f.runFrom = offset
	}
	f.lastPlaced, f.runTo = entry, offset+length
	if f.runTo-f.runFrom < ReleaseStep {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.stage
	s.Forget(f.tree.BlocksOf(inputset.Extent{Offset: f.runFrom, Length: f.runTo - f.runFrom}))
	if err := s.area.Checkpoint(); err != nil {
		return err
	}
	if s.blocks != nil {
		safefs.Discard(s.blocks, f.runFrom, f.runTo-f.runFrom)
	}
	f.runFrom = f.runTo
	return nil
}
