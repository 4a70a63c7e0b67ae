package archive

import (
	"context"
	"errors"
	"io"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/par3/archive/internal/inplace"
)

// rebuilt names the verified temporary file of each entry that has one. It is a place.Content.
type rebuilt map[int]string

func (r rebuilt) Has(entry int) bool { return r[entry] != "" }

func (r rebuilt) Make(_ context.Context, entry int, _ *place.TempWriter) (string, error) {
	return r[entry], nil
}

func (rebuilt) Placed(int) error { return nil }

// An outcome sorts the damaged files by what some solved blocks make of them.
type outcome struct {
	solved *codec.Solved
	mender *inplace.Mender // nil unless the repair is in place

	inPlace    []int // whole, and yet to be written
	lost       []int // not whole
	mismatched []int // those of the lost that have all their blocks, and a wrong hash
}

// rebuild solves the missing blocks, and writes each damaged file that it can. The
// others go in the report.
func (r *repair) rebuild(ctx context.Context) error {
	solved, err := r.recoverBlocks(ctx)
	if err != nil {
		return err
	}
	o, err := r.rebuildFrom(ctx, solved)
	if err != nil {
		return err
	}
	if len(o.mismatched) > 0 {
		solveAgain := r.solveAroundWrongPackets
		if r.unchecked != nil {
			solveAgain = r.solveAroundLostTails
		}
		if solved, err = solveAgain(ctx, o.mismatched); err != nil {
			return err
		}
		if o, err = r.rebuildFrom(ctx, solved); err != nil {
			return err
		}
	}
	r.noteOutcome(o)
	r.warnOfCopies(o)
	if r.options.Partial && !r.mode.dry {
		if err := r.writePartials(ctx, o); err != nil {
			return err
		}
	}
	return r.mendInPlace(ctx, o) // last, since it changes the files that the blocks are read from
}

// rebuildFrom makes a copy of each file that the blocks give, unless that is to be mended in place.
func (r *repair) rebuildFrom(ctx context.Context, solved *codec.Solved) (o outcome, err error) {
	o.solved = solved
	if o.mender, err = r.newMender(solved); err != nil {
		return o, err
	}
	if err := r.dropRebuilt(); err != nil {
		return o, err
	}
	if err := r.checkRoom(o); err != nil {
		return o, err
	}
	checker := r.tree.NewChecker()
	blocks := solved.Decoder.Content()
	temps := place.NewTempWriter(r.dir)
	defer func() { err = errors.Join(err, temps.Close()) }()
	for _, entry := range r.searcher.Damaged() {
		if !r.isWhole(solved, entry) {
			o.lost = append(o.lost, entry)
			continue
		}
		e := &r.tree.Entries[entry]
		if r.mode.dry || o.mendsInPlace(entry) {
			err = checker.Verify(ctx, e, r.tree.Open(e, blocks))
		} else {
			err = r.copyFile(ctx, entry, blocks, checker, temps)
		}
		switch {
		case errors.Is(err, inputset.ErrMismatch):
			o.lost = append(o.lost, entry)
			o.mismatched = append(o.mismatched, entry)
		case err != nil:
			return o, err
		case o.mendsInPlace(entry):
			o.inPlace = append(o.inPlace, entry)
		}
	}
	return o, nil
}

func (o outcome) mendsInPlace(entry int) bool { return o.mender != nil && o.mender.Accepts(entry) }

// dropRebuilt gives back the room of the copies that an earlier try has made.
func (r *repair) dropRebuilt() (err error) {
	for _, temp := range r.rebuilt {
		err = errors.Join(err, r.dir.Remove(temp))
	}
	r.rebuilt = rebuilt{}
	return err
}

// copyFile copies a file out of the blocks. It returns inputset.ErrMismatch if the hash is wrong.
func (r *repair) copyFile(
	ctx context.Context, entry int, blocks io.ReaderAt, checker *inputset.Checker, temps *place.TempWriter,
) error {
	e := &r.tree.Entries[entry]
	temp, err := temps.Write(r.work, entry, func(w io.Writer) error { return checker.Copy(ctx, w, e, r.tree.Open(e, blocks)) })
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

func (r *repair) noteOutcome(o outcome) {
	r.report.BlocksRepaired = o.solved.Repaired
	r.report.WrongRecovery = len(o.mismatched) > 0 && r.unchecked == nil && r.usedPackets(o.solved)
	r.report.Damaged = nil
	r.report.BlocksMissing = 0
	r.report.TopUp = 0
	for _, entry := range o.lost {
		r.report.Damaged = append(r.report.Damaged, r.tree.Path(entry))
	}
	if len(o.lost) > 0 { // otherwise no file needs the blocks that are missing
		r.report.BlocksMissing = o.solved.Needed
		r.report.TopUp = o.solved.TopUp
	}
	if r.report.WrongRecovery && r.report.BlocksMissing == 0 { // one right block, at the least, for the wrong one
		r.report.BlocksMissing = 1
		r.report.TopUp = 1 / float64(r.tree.Blocks)
	}
}
