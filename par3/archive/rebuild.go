package archive

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
)

// rebuilt names the verified temporary file of each entry that has one. It is a place.Content.
type rebuilt map[int]string

func (r rebuilt) Has(entry int) bool { return r[entry] != "" }

func (r rebuilt) Make(_ context.Context, entry int, _ *place.TempWriter) (string, error) {
	return r[entry], nil
}

func (rebuilt) Placed(int) error { return nil }

// rebuild solves the missing blocks, and writes each damaged file that it can. The
// others go in the report.
func (r *repair) rebuild(ctx context.Context) (err error) {
	solved, err := r.recoverBlocks(ctx)
	if err != nil {
		return err
	}
	if err := r.checkRoom(solved); err != nil {
		return err
	}
	r.report.BlocksRepaired = solved.Repaired

	r.rebuilt = rebuilt{}
	checker := r.tree.NewChecker()
	temps := place.NewTempWriter(r.dir)
	defer func() { err = errors.Join(err, temps.Close()) }()
	for _, entry := range r.searcher.Damaged() {
		if !r.isWhole(solved, entry) {
			r.report.Damaged = append(r.report.Damaged, r.tree.Path(entry))
			continue
		}
		err := r.rebuildFile(ctx, entry, solved.Decoder.Content(), checker, temps)
		if errors.Is(err, inputset.ErrMismatch) {
			r.report.Damaged = append(r.report.Damaged, r.tree.Path(entry))
		} else if err != nil {
			return err
		}
	}
	if len(r.report.Damaged) > 0 { // otherwise no file needs the blocks that are missing
		r.report.BlocksMissing = solved.Needed
		r.report.TopUp = solved.TopUp
	}
	return nil
}

// recoverBlocks solves from what is in place. Only if that leaves a file incomplete
// does it search elsewhere, and solve again.
func (r *repair) recoverBlocks(ctx context.Context) (*codec.Solved, error) {
	solved, err := r.solve(ctx)
	if err != nil {
		return nil, err
	}
	incomplete := func(entry int) bool { return !r.isWhole(solved, entry) }
	if !slices.ContainsFunc(r.searcher.Damaged(), incomplete) {
		return solved, nil
	}
	before := r.searcher.Found().Size()
	if err := r.searcher.Elsewhere(ctx, r.inputs.copies, solved.Decoder.Has); err != nil {
		return nil, err
	}
	if r.searcher.Found().Size() == before {
		return solved, nil
	}
	return r.solve(ctx)
}

func (r *repair) solve(ctx context.Context) (*codec.Solved, error) {
	scratch := func() (codec.Store, error) { return r.work.Scratch() }
	blocks, err := scratch()
	if err != nil {
		return nil, err
	}
	found := r.searcher.Found()
	return r.set.Solve(ctx, found.Over(blocks), codec.State{Blocks: found.Blocks()}, scratch, budget(r.options.Memory))
}

// isWhole reports whether all of a file's bytes were found or solved.
func (r *repair) isWhole(solved *codec.Solved, entry int) bool {
	return r.searcher.Found().Completes(&r.tree.Entries[entry], solved.Decoder.Has)
}

// rebuildFile copies a file out of the blocks or, if dry, only hashes it. It returns
// inputset.ErrMismatch if the hash is wrong.
func (r *repair) rebuildFile(
	ctx context.Context, entry int, blocks io.ReaderAt, checker *inputset.Checker, temps *place.TempWriter,
) error {
	e := &r.tree.Entries[entry]
	content := r.tree.Open(e, blocks)
	if r.mode.dry {
		return checker.Verify(ctx, e, content)
	}
	temp, err := temps.Write(r.work, entry, func(w io.Writer) error { return checker.Copy(ctx, w, e, content) })
	if err != nil {
		return err
	}
	if e.Unprotected() {
		if err := r.refill(ctx, entry, temp); err != nil {
			return err
		}
	}
	r.rebuilt[entry] = temp
	return nil
}
