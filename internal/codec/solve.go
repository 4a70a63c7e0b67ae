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
	if err := d.eachBand(budget, 2*len(rows)+d.code.Scratch(rows), func(c *crew, b band) error { return solver{d, c}.solve(ctx, b) }); err != nil {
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

type solver struct {
	*Decoder
	*crew
}

// solve finds the syndromes of all the band's cohorts in one pass over their
// blocks, and then solves each cohort by itself.
func (s solver) solve(ctx context.Context, b band) error {
	rows := s.rowsUsed(b.cohort, b.cohorts)
	syndromes := carve(&s.rowBuf, rows, b.width())
	err := parallel.Try(s.readers(), len(syndromes), func(_, i int) error { return ReadPadded(s.rows, syndromes[i].Data, s.offset(b, syndromes[i].Index)) })
	if err != nil {
		return err
	}
	if err := s.engine.AddRows(s.code, syndromes, s.knownInputs(ctx, b)); err != nil {
		return err
	}
	for cohort := b.cohort; cohort < b.cohort+b.cohorts; cohort++ {
		r := s.repairOf(cohort)
		own, lost := make([]erasure.Block, len(r.rows)), carve(&s.solved, r.lost, b.each)
		for i, row := range r.rows {
			at, _ := slices.BinarySearch(rows, row)
			own[i] = erasure.Block{Index: row, Data: b.of(cohort, syndromes[at].Data)}
		}
		if err := s.engine.Solve(s.code, own, lost); err != nil {
			return err
		}
		for _, input := range lost {
			if _, err := s.blocks.WriteAt(input.Data, s.offset(band{cohort: cohort, from: b.from}, input.Index)); err != nil {
				return err
			}
		}
	}
	return nil
}

// knownInputs reads the band with zeros for the missing blocks, whatever the
// store has there.
func (s solver) knownInputs(ctx context.Context, b band) erasure.Source {
	read := s.inputs(ctx, s.blocks, b)
	return func(first, count int, buf []byte) ([]byte, error) {
		buf, err := read(first, count, buf)
		for i := 0; i < count && err == nil; i++ {
			for cohort := b.cohort; cohort < b.cohort+b.cohorts; cohort++ {
				if !s.state.Blocks.Test(s.index(cohort, first+i)) {
					clear(b.of(cohort, buf[i*b.width():]))
				}
			}
		}
		return buf, err
	}
}
