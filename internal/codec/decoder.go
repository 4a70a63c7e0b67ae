package codec

import (
	"errors"
	"io"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// State is what a Decoder knows beyond the content of its stores.
type State struct {
	Root         packetio.Ref // the Root packet that the rows belong to
	Blocks, Rows bitset.BitSet
}

// A Decoder collects a set's Data and Recovery packets, in any order, and
// rebuilds the blocks that are missing. Only one goroutine may change it at a time.
type Decoder struct {
	*Set
	state       State
	rootKnown   bool
	keepSurplus bool // keep rows beyond the deficit, which may help another matrix

	blocks, rows blockWriter
	early        earlyHash
	summer       summer
	missing      int64
	deficits     []int // for each cohort: its missing blocks less its rows
	short        int   // cohorts with a deficit above zero
}

// NewDecoder returns a Decoder whose stores hold what state says. It takes over
// the state; the zero State is empty.
func NewDecoder(s *Set, blocks, rows Store, state State) *Decoder {
	d := &Decoder{
		Set:         s,
		state:       state,
		keepSurplus: s.Code == Sparse,
		blocks:      blockWriter{Store: blocks, longest: longestWrite},
		rows:        blockWriter{Store: rows, longest: longestWrite},
	}
	d.recount()
	return d
}

// LimitWrites bounds each of the two buffers in which blocks gather before they are written.
func (d *Decoder) LimitWrites(bytes int) {
	d.blocks.longest = bytes
	d.rows.longest = bytes
}

func (d *Decoder) recount() {
	d.missing = d.Blocks
	d.short = 0
	d.deficits = make([]int, d.Cohorts)
	for cohort := range d.deficits {
		d.adjust(uint(cohort), d.blocksIn(cohort))
	}
	for index := range d.state.Blocks.EachSet() {
		d.missing--
		d.adjust(index, -1)
	}
	for index := range d.state.Rows.EachSet() {
		d.adjust(index, -1)
	}
}

// adjust changes the deficit of the cohort that a block or row belongs to.
func (d *Decoder) adjust(index uint, by int) {
	deficit := &d.deficits[index%uint(d.Cohorts)]
	if *deficit > 0 {
		d.short--
	}
	*deficit += by
	if *deficit > 0 {
		d.short++
	}
}

// Add takes a packet, and ignores it unless it carries a block of this set. An
// error comes from a store.
func (d *Decoder) Add(p packetio.Packet) error {
	if p.Set() != d.ID || p.Dialect() != d.Dialect {
		return nil
	}
	switch p.Type() {
	case body.TypeData:
		return d.addData(p)
	case body.TypeRecovery:
		return d.addRecovery(p)
	}
	return nil
}

func (d *Decoder) addData(p packetio.Packet) error {
	b, err := body.ParseData(p)
	valid := err == nil && b.Index < uint64(d.Blocks) && len(b.Block) <= d.BlockSize
	if !valid {
		return nil
	}
	d.sum(b)
	d.mark(int64(b.Index))
	d.hashBlock(b)
	return d.blocks.add(uint(b.Index), b.Block, d.BlockSize, &d.state.Blocks)
}

func (d *Decoder) addRecovery(p packetio.Packet) error {
	r, err := body.ParseRecovery(p)
	valid := err == nil && r.Matrix == d.Matrix.Ref() && r.Index < uint64(d.RecoveryLimit()) && len(r.Block) <= d.BlockSize
	if !valid {
		return nil
	}
	if !d.rootKnown {
		// A row that names another Root is from a newer send, and displaces those held.
		d.useRoot(r.Root)
	}
	if !d.wants(r) {
		return nil
	}
	d.state.Rows.Set(uint(r.Index))
	d.adjust(uint(r.Index), -1)
	return d.rows.add(uint(r.Index), r.Block, d.BlockSize, &d.state.Rows)
}

// RecoveryLimit bounds recovery indexes, and with them the memory that a
// stranger's index can claim.
func (s *Set) RecoveryLimit() int64 {
	// The bitmap of rows takes at most a byte for each block, and 2 MiB.
	const perBlock, always = 8, 1 << 24
	return min(int64(s.Rows)*int64(s.Cohorts), perBlock*s.Blocks+always)
}

// wants reports whether a recovery block would help.
func (d *Decoder) wants(r body.Recovery) bool {
	if r.Root != d.state.Root || d.state.Rows.Test(uint(r.Index)) {
		return false
	}
	return d.keepSurplus || d.deficits[r.Index%uint64(d.Cohorts)] > 0
}

// SetRoot names the set's Root packet. Rows for any other are dropped.
func (d *Decoder) SetRoot(root packetio.Ref) {
	d.useRoot(root)
	d.rootKnown = true
}

func (d *Decoder) useRoot(root packetio.Ref) {
	if root != d.state.Root {
		d.state.Root = root
		d.ForgetRows()
	}
}

// Mark records that the block store has a block.
func (d *Decoder) Mark(index int64) {
	d.DropSums()
	d.mark(index)
}

func (d *Decoder) mark(index int64) {
	if !d.Has(index) {
		d.state.Blocks.Set(uint(index))
		d.missing--
		d.adjust(uint(index), -1)
	}
}

// Forget records that the blocks from first up to end are gone or wrong.
func (d *Decoder) Forget(first, end int64) {
	d.forgetHashed(first, min(end, d.Blocks))
	d.DropSums()
	for index := first; index < end; index++ {
		if d.Has(index) {
			d.state.Blocks.Clear(uint(index))
			d.missing++
			d.adjust(uint(index), 1)
		}
	}
}

// ForgetRows drops all recovery blocks.
func (d *Decoder) ForgetRows() {
	if d.state.Rows.Any() {
		d.state.Rows.ClearAll()
		d.recount()
	}
}

// Has reports whether a block is there.
func (d *Decoder) Has(index int64) bool { return d.state.Blocks.Test(uint(index)) }

// HasAny reports whether some block from first up to end is there.
func (d *Decoder) HasAny(first, end int64) bool {
	return d.state.Blocks.OnesBetween(uint(first), uint(end)) > 0
}

// HasFile reports whether every block that a file touches is there.
func (d *Decoder) HasFile(t *inputset.Tree, e *inputset.Entry) bool {
	for x := range t.Extents(e) {
		if !x.InBlocks() {
			continue
		}
		first, end := t.BlocksOf(x)
		if held := d.state.Blocks.OnesBetween(uint(first), uint(end)); int64(held) < end-first {
			return false
		}
	}
	return true
}

// Missing counts the blocks that are not there.
func (d *Decoder) Missing() int64 { return d.missing }

// Solvable reports whether Solve would leave no block missing.
func (d *Decoder) Solvable() bool { return d.short == 0 }

// Deficit counts the further blocks needed: by all cohorts, and by the worst.
func (d *Decoder) Deficit() (total int64, worst int) {
	for _, deficit := range d.deficits {
		total += int64(max(deficit, 0))
		worst = max(worst, deficit)
	}
	return total, worst
}

// Shortfall returns the number of further blocks needed, and the recovery blocks
// that would supply them in whole rows, as a share of the set's blocks.
func (d *Decoder) Shortfall() (blocks int64, topUp float64) {
	blocks, worst := d.Deficit()
	return blocks, float64(worst) * float64(d.Cohorts) / float64(max(d.Blocks, 1))
}

// Flush writes what Add has gathered, and returns the state of the stores. The
// state is the Decoder's own: read it before the next change.
func (d *Decoder) Flush() (*State, error) {
	return &d.state, errors.Join(d.blocks.flush(), d.rows.flush())
}

// Content reads the block space. Call Flush or Solve first.
func (d *Decoder) Content() io.ReaderAt { return d.blocks.Store }

// FreeRows returns the longest range of rows, from one on, that no cohort has.
func (d *Decoder) FreeRows(from int) (first, count int) {
	endRangeAt := func(held int) {
		if held-from > count {
			first = from
			count = held - from
		}
		from = max(from, held+1)
	}
	for index := range d.state.Rows.EachSet() {
		endRangeAt(int(index / uint(d.Cohorts)))
	}
	endRangeAt(d.Rows)
	return first, count
}

// StripesHeld is one more than the highest stripe of which a block is held. Stripes count
// the inputs of a cohort, and then its rows.
func (d *Decoder) StripesHeld() int {
	if rows := d.RowsHeld(); rows > 0 {
		return d.Inputs() + rows
	}
	last, found := d.state.Blocks.PreviousSet(uint(d.Blocks))
	if !found {
		return 0
	}
	return int(last/uint(d.Cohorts)) + 1
}

// RowsHeld is one more than the highest row that any cohort has.
func (d *Decoder) RowsHeld() (rows int) {
	for index := range d.state.Rows.EachSet() {
		rows = int(index/uint(d.Cohorts)) + 1
	}
	return rows
}
