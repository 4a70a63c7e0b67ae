package codec

import (
	"context"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/parallel"
)

// A repair is a cohort's lost inputs, and as many of its rows.
type repair struct {
	cohort     int
	lost, rows []int
}

// repairOf has no inputs if the cohort needs no repair or cannot have one.
func (d *Decoder) repairOf(cohort int) repair {
	r := repair{cohort: cohort}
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
	rows := d.rowsUsed(0, d.Cohorts)
	if len(rows) == 0 {
		return 0, nil
	}
	before := d.missing
	s := solver{Decoder: d, wide: erasure.Engine{Workers: budget.Workers}, workers: make([]erasure.Engine, parallel.Workers(budget.Workers))}
	for b := range d.bands(budget, 2*len(rows)+d.code.Scratch(rows)) {
		if err = s.solve(ctx, b); err != nil {
			break
		}
	}
	return before - d.missing, err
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

// A solver holds the buffers of one Solve.
type solver struct {
	*Decoder
	wide         erasure.Engine
	rowBuf, lost []byte
	workers      []erasure.Engine
}

// solve finds the syndromes of all the band's cohorts in one pass over their
// blocks, and then solves each cohort by itself.
func (s *solver) solve(ctx context.Context, b band) error {
	rows := s.rowsUsed(b.cohort, b.cohorts)
	syndromes := carve(&s.rowBuf, rows, b.width())
	for _, row := range syndromes {
		if err := ReadPadded(s.rows, row.Data, s.offset(b, row.Index)); err != nil {
			return err
		}
	}
	if err := s.wide.AddRows(s.code, syndromes, s.knownInputs(ctx, b)); err != nil {
		return err
	}

	solved := carve(&s.lost, rows, b.width())
	repairs := make([]repair, b.cohorts)
	err := parallel.Try(len(s.workers), b.cohorts, func(worker, i int) error {
		r := s.repairOf(b.cohort + i)
		repairs[i] = r
		own, lost := make([]erasure.Block, len(r.lost)), make([]erasure.Block, len(r.lost))
		for j, row := range r.rows {
			at, _ := slices.BinarySearch(rows, row)
			own[j] = erasure.Block{Index: row, Data: b.of(r.cohort, syndromes[at].Data)}
			lost[j] = erasure.Block{Index: r.lost[j], Data: b.of(r.cohort, solved[j].Data)}
		}
		s.workers[worker].Workers = max(len(s.workers)/b.cohorts, 1)
		return s.workers[worker].Solve(s.code, own, lost)
	})
	if err != nil {
		return err
	}
	for _, r := range repairs {
		if err := s.store(b, r, solved); err != nil {
			return err
		}
	}
	return nil
}

// knownInputs reads the band with zeros for the missing blocks, whatever the
// store has there.
func (s *solver) knownInputs(ctx context.Context, b band) erasure.Source {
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

// store writes a cohort's solved inputs. They count once their last part is written.
func (s *solver) store(b band, r repair, solved []erasure.Block) error {
	for j, input := range r.lost {
		index := int64(s.index(r.cohort, input))
		if _, err := s.blocks.WriteAt(b.of(r.cohort, solved[j].Data), index*int64(s.BlockSize)+int64(b.from)); err != nil {
			return err
		}
		if b.from+b.each == s.BlockSize {
			s.Mark(index)
		}
	}
	return nil
}
