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
	defer d.DropSums()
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
	if err := d.solveBands(ctx, rows, budget); err != nil {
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

// solveBands reads all the blocks, unless they have been summed as they came.
func (d *Decoder) solveBands(ctx context.Context, rows []int, budget Budget) error {
	if sums := d.summer.sums; sums.serves(d.Set, rows) {
		return sums.finish(ctx, knownBlocks{d}, d.solveBand)
	}
	// Sums that do not serve leave their memory to the reading.
	d.summer.sums = nil
	budget.Memory += d.summer.taken

	// A worker holds the syndromes, as many solved blocks, and the engine's scratch.
	inMemory := 2*len(rows) + d.code.Scratch(rows)
	return d.eachBand(budget, inMemory, 0, func(w *worker, b band) error {
		return d.solveBand(w, b, func(syndromes []erasure.Block) error {
			return w.engine.AddRows(d.code, syndromes, d.inputs(ctx, knownBlocks{d}, b))
		})
	})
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

// solveBand finds the syndromes of all the band's cohorts together, and then solves each cohort by itself.
func (d *Decoder) solveBand(w *worker, b band, addKnown rowAdder) error {
	rows := d.rowsUsed(b.cohort, b.cohorts)
	syndromes := carve(&w.rowBuf, rows, b.width())
	err := parallel.Try(d.readers(), len(syndromes), func(_, i int) error {
		return ReadPadded(d.rows, syndromes[i].Data, d.offset(b, syndromes[i].Index))
	})
	if err != nil {
		return err
	}
	if err := addKnown(syndromes); err != nil {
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

// knownBlocks reads zeros for the missing blocks, whatever the store has there.
type knownBlocks struct{ d *Decoder }

func (k knownBlocks) ReadAt(p []byte, offset int64) (int, error) {
	if err := ReadPadded(k.d.blocks, p, offset); err != nil {
		return 0, err
	}
	size := int64(k.d.BlockSize)
	end := offset + int64(len(p))
	for index := offset / size; index*size < end; index++ {
		if !k.d.Has(index) {
			clear(p[max(index*size, offset)-offset : min((index+1)*size, end)-offset])
		}
	}
	return len(p), nil
}
