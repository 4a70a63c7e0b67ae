// Package packets makes the packets of a set.
//
// A [Supply] turns a [StripeRange] into Data and Recovery packets, and puts them
// in a [Queue], from which the sender cuts each [Burst]. Recovery blocks are
// computed once for all destinations, and wait in a spool.
package packets

import (
	"context"
	"fmt"
	"io"
	"iter"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/packetio"
)

// A StripeRange is the stripes from From up to To. A stripe has one block for each
// cohort. They count first those of the Data packets, then every row of the matrix,
// and then round again.
type StripeRange struct{ From, To int64 }

// Blocks reads a set's block space. What it read can be trusted only if Close succeeds.
type Blocks interface {
	io.ReaderAt
	io.Closer
}

// An Encoder is what supplies share to compute and keep recovery blocks. One of them
// makes a pass at a time, with the workspace that sums have left, so its memory holds for any number.
type Encoder struct {
	reserved  int64 // for a pass
	workspace *scratch.Allowance
	busy      chan struct{} // holds a token during a pass
	rows      *scratch.Allowance
}

// NewEncoder takes the bytes for computing, and those for the recovery blocks that
// stay in memory.
func NewEncoder(workspace, rows int64) *Encoder {
	const reservedShare = 16 // enough for a slow pass while sums have the rest
	reserved := workspace / reservedShare
	return &Encoder{
		reserved:  reserved,
		workspace: scratch.NewAllowance(workspace - reserved),
		busy:      make(chan struct{}, 1),
		rows:      scratch.NewAllowance(rows),
	}
}

// NewSpool returns one that shares the memory of the recovery blocks.
func (e *Encoder) NewSpool() *scratch.Spool { return scratch.NewSpool(e.rows) }

// Options describe a Supply.
type Options struct {
	Set  *codec.Set
	Open func() Blocks
	// OpenForData, if set, stands in for Open where Data packets are made.
	OpenForData func() Blocks
	Encoder     *Encoder
	Workers     int // of a pass; zero is one a core

	// FirstRows are computed in the first pass, and PlannedRows in the second.
	FirstRows, PlannedRows int64
	// SpareRows are as many of the FirstRows as may be left out, if that saves a pass.
	SpareRows int64
	// A top-up starts in mid-matrix: spool row i is matrix row (RowOffset+i) % Rows.
	RowOffset int64
}

// A Supply makes the packets of one set, for any number of destinations.
type Supply struct {
	options Options
	set     *codec.Set

	root   packetio.Ref // set before rooted is closed
	rooted chan struct{}

	rows    *scratch.Spool
	encoded atomic.Int64 // the rows in the spool
}

// NewSupply returns a Supply that has Data packets at once, and Recovery packets after SetRoot.
func NewSupply(o Options) *Supply {
	return &Supply{options: o, set: o.Set, rooted: make(chan struct{}), rows: o.Encoder.NewSpool()}
}

// Set returns the set.
func (s *Supply) Set() *codec.Set { return s.set }

// Blocks returns a new reader of the set's blocks.
func (s *Supply) Blocks() Blocks { return s.options.Open() }

// SetRoot gives the Root packet's reference, which is known once the files are hashed.
func (s *Supply) SetRoot(root packetio.Ref) {
	s.root = root
	close(s.rooted)
}

// CheckRoom fails if the planned recovery blocks will have no place to wait.
func (s *Supply) CheckRoom() error {
	return explainSpool(s.rows.CheckRoom(s.options.PlannedRows * s.set.StripeSize()))
}

func explainSpool(err error) error {
	if err != nil {
		return fmt.Errorf("the recovery blocks need a temporary file: %w", err)
	}
	return nil
}

// Close frees the recovery blocks.
func (s *Supply) Close() { s.rows.Discard() }

// A segment is consecutive Data or Recovery packets.
type segment struct {
	recovery     bool
	first, count int64
}

func segments(shape codec.Shape, r StripeRange) iter.Seq[segment] {
	inputs := int64(shape.Inputs())
	rows := int64(shape.Rows)
	cohorts := int64(shape.Cohorts)
	return func(yield func(segment) bool) {
		for at := r.From; at < r.To && shape.Blocks > 0; {
			stripe := at % (inputs + rows)
			stripes := inputs
			blocks := shape.Blocks
			recovery := stripe >= inputs
			if recovery {
				stripe -= inputs
				stripes = rows
				blocks = rows * cohorts
			}
			n := min(stripes-stripe, r.To-at)
			first := stripe * cohorts
			if !yield(segment{recovery: recovery, first: first, count: min(n*cohorts, blocks-first)}) {
				return
			}
			at += n
		}
	}
}

// Count returns the number of packets in the range.
func (r StripeRange) Count(shape codec.Shape) (n int64) {
	for seg := range segments(shape, r) {
		n += seg.count
	}
	return n
}

// Rows returns how many rows of the matrix the range reaches.
func (r StripeRange) Rows(shape codec.Shape) int64 {
	return min(max(r.To-int64(shape.Inputs()), 0), int64(shape.Rows))
}

// Produce puts the packets of a range in a queue.
func (s *Supply) Produce(ctx context.Context, r StripeRange, to *Queue) error {
	for seg := range segments(s.set.Shape, r) {
		produce := s.produceData
		if seg.recovery {
			produce = s.produceRecovery
		}
		if err := produce(ctx, seg, to); err != nil {
			return err
		}
	}
	return nil
}

func (s *Supply) produceData(ctx context.Context, seg segment, to *Queue) error {
	open := s.options.OpenForData
	if open == nil {
		open = s.options.Open
	}
	blocks := open()
	return CloseAfter(to.fill(ctx, s.selection(blocks, seg), s.set.Data()), blocks)
}

func (s *Supply) produceRecovery(ctx context.Context, seg segment, to *Queue) error {
	if err := parallel.Await(ctx, s.rooted); err != nil {
		return err
	}
	cohorts := int64(s.set.Cohorts)
	end := seg.first + seg.count
	ready := segment{recovery: true, first: seg.first, count: max(min(s.encoded.Load()*cohorts, end)-seg.first, 0)}
	rest := segment{recovery: true, first: seg.first + ready.count, count: seg.count - ready.count}
	if rest.count == 0 {
		return s.fillRecovery(ctx, ready, to)
	}

	// The rows that are there keep the link busy during the pass.
	both, passing := errgroup.WithContext(ctx)
	both.Go(func() error { return s.encode(passing, end/cohorts) })
	if ready.count > 0 {
		both.Go(func() error { return s.fillRecovery(passing, ready, to) })
	}
	if err := both.Wait(); err != nil {
		return err
	}
	return s.fillRecovery(ctx, rest, to)
}

// fillRecovery is for rows that are in the spool.
func (s *Supply) fillRecovery(ctx context.Context, seg segment, to *Queue) error {
	cohorts := int64(s.set.Cohorts)
	wrap := s.set.Recovery(s.root)
	offset := s.options.RowOffset * cohorts
	all := int64(s.set.Rows) * cohorts
	return to.fill(ctx, s.selection(s.rows, seg), func(packets *packetio.Builder, index int64, block []byte) {
		wrap(packets, (offset+index)%all, block)
	})
}

func (s *Supply) selection(from io.ReaderAt, seg segment) codec.Selection {
	selection := s.set.Range(from, seg.first, seg.count)
	selection.Base = 0
	return selection
}

// CloseAfter closes blocks. A file that has changed fails both the read and the
// Close, and is named once.
func CloseAfter(read error, blocks Blocks) error {
	closed := blocks.Close()
	if read != nil {
		return read
	}
	return closed
}

// EncodeFirst computes the first pass's rows before anyone waits for them.
func (s *Supply) EncodeFirst(ctx context.Context) error { return s.encode(ctx, s.options.FirstRows) }

// EncodePlanned does the same for the rows of all rounds.
func (s *Supply) EncodePlanned(ctx context.Context) error {
	return s.encode(ctx, s.options.PlannedRows)
}

// encode makes sure that so many rows are in the spool.
func (s *Supply) encode(ctx context.Context, rows int64) error {
	if s.encoded.Load() >= rows {
		return nil
	}
	select {
	case s.options.Encoder.busy <- struct{}{}:
		defer func() { <-s.options.Encoder.busy }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.encoded.Load() >= rows {
		return nil
	}

	encoder := s.options.Encoder
	free := encoder.workspace.Take(encoder.workspace.Whole())
	defer encoder.workspace.GiveBack(free)
	return s.pass(ctx, nil, s.passEnd(rows), encoder.reserved+free)
}

// passEnd returns how far a pass goes that must reach so many rows. Each reads all
// the blocks, so repair takes half as many again, and a few for a small set.
func (s *Supply) passEnd(rows int64) int64 {
	const few = 16
	switch o := s.options; {
	case rows <= o.FirstRows:
		rows = o.FirstRows
	case rows <= o.PlannedRows:
		rows = o.PlannedRows
	default:
		rows += rows/2 + few
	}
	return min(rows, int64(s.set.Rows))
}

// pass fills the spool up to so many rows. The sums may be nil.
func (s *Supply) pass(ctx context.Context, sums *codec.Sums, rows, memory int64) error {
	if err := s.rows.Reserve(rows * s.set.StripeSize()); err != nil {
		return explainSpool(err)
	}
	from := s.encoded.Load()
	place := io.NewOffsetWriter(s.rows, from*s.set.StripeSize())
	budget := codec.Budget{Memory: memory, Workers: s.options.Workers}
	blocks := s.options.Open()
	if err := CloseAfter(s.set.EncodeWith(ctx, sums, place, blocks, s.matrixRows(from, rows), budget), blocks); err != nil {
		return err
	}
	s.encoded.Store(rows)
	return nil
}

// matrixRows lists those that the spool has from one place up to another.
func (s *Supply) matrixRows(from, to int64) (rows []int) {
	for i := from; i < to; i++ {
		rows = append(rows, int((s.options.RowOffset+i)%int64(s.set.Rows)))
	}
	return rows
}

// InMemory returns Blocks that cannot change, and need no closing.
func InMemory(content io.ReaderAt) Blocks { return inMemory{content} }

type inMemory struct{ io.ReaderAt }

func (inMemory) Close() error { return nil }
