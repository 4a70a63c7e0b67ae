package codec

import (
	"context"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/parallel"
)

// A repair is a cohort's lost inputs, and as many of its rows.
type repair struct{ lost, rows []int }

// repairOf has no inputs if the cohort needs no repair or cannot have one.
func (d *Decoder) repairOf(cohort int) (r repair) {
	if d.deficits[cohort] > 0 {
		return r
	}
	for i := range d.blocksIn(cohort) {
		if !d.state.Blocks.Test(d.index(cohort, i)) {
			r.lost = append(r.lost, i)
		}
	}
	for row := 0; len(r.rows) < len(r.lost); row++ {
		if d.state.Rows.Test(d.index(cohort, row)) {
			r.rows = append(r.rows, row)
		}
	}
	return r
}

// Solve rebuilds the missing blocks of every cohort that has enough rows, and
// returns how many that were.
func (d *Decoder) Solve(ctx context.Context, budget Budget) (repaired int64, err error) {
	if _, err := d.Flush(); err != nil || d.missing == 0 {
		return 0, err
	}
	if d.Code == Sparse {
		return d.solveSparse(ctx, budget)
	}
	rows := d.rowsUsed(0, d.Cohorts)
	if len(rows) == 0 {
		return 0, nil
	}
	// A worker holds the syndromes, as many solved blocks, and the engine's scratch.
	inMemory := 2*len(rows) + d.code.Scratch(rows)
	err = d.eachBand(budget, inMemory, func(w *worker, b band) error { return d.solveBand(ctx, w, b) })
	if err != nil {
		return 0, err
	}
	before := d.missing
	for cohort := range d.Cohorts {
		for _, input := range d.repairOf(cohort).lost {
			d.Mark(int64(d.index(cohort, input)))
		}
	}
	return before - d.missing, nil
}

// rowsUsed lists, in order, the rows that the repairs of some cohorts take.
func (d *Decoder) rowsUsed(first, cohorts int) (rows []int) {
	var used bitset.BitSet
	for cohort := range cohorts {
		for _, row := range d.repairOf(first + cohort).rows {
			used.Set(uint(row))
		}
	}
	for row := range used.EachSet() {
		rows = append(rows, int(row))
	}
	return rows
}

// solveBand finds the syndromes of all the band's cohorts in one pass over their
// blocks, and then solves each cohort by itself.
func (d *Decoder) solveBand(ctx context.Context, w *worker, b band) error {
	rows := d.rowsUsed(b.cohort, b.cohorts)
	syndromes := carve(&w.rowBuf, rows, b.width())
	err := parallel.Try(d.readers(), len(syndromes), func(_, i int) error {
		return ReadPadded(d.rows, syndromes[i].Data, d.offset(b, syndromes[i].Index))
	})
	if err != nil {
		return err
	}
	if err := w.engine.AddRows(d.code, syndromes, d.knownInputs(ctx, b)); err != nil {
		return err
	}
	for cohort := b.cohort; cohort < b.cohort+b.cohorts; cohort++ {
		r := d.repairOf(cohort)
		own := make([]erasure.Block, len(r.rows))
		for i, row := range r.rows {
			at, _ := slices.BinarySearch(rows, row)
			own[i] = erasure.Block{Index: row, Data: b.of(cohort, syndromes[at].Data)}
		}
		lost := carve(&w.solved, r.lost, b.each)
		if err := w.engine.Solve(d.code, own, lost); err != nil {
			return err
		}
		for _, input := range lost {
			offset := d.offset(band{cohort: cohort, from: b.from}, input.Index)
			if _, err := d.blocks.WriteAt(input.Data, offset); err != nil {
				return err
			}
		}
	}
	return nil
}

// knownInputs reads the band with zeros for the missing blocks, whatever the
// store has there.
func (d *Decoder) knownInputs(ctx context.Context, b band) erasure.Source {
	read := d.inputs(ctx, d.blocks, b)
	return func(first, count int, buf []byte) ([]byte, error) {
		buf, err := read(first, count, buf)
		if err != nil {
			return nil, err
		}
		for i := range count {
			for cohort := b.cohort; cohort < b.cohort+b.cohorts; cohort++ {
				if !d.state.Blocks.Test(d.index(cohort, first+i)) {
					clear(b.of(cohort, buf[i*b.width():]))
				}
			}
		}
		return buf, nil
	}
}
