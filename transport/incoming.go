package transport

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/ticket"
	"github.com/par3cast/par3cast/packetio"
)

// An incoming is a transfer being received. The session owns it, except while
// delivering is set: then the deliverer does.
type incoming struct {
	id           packetio.SetID
	announcement body.Announcement // the latest, and its packet
	announced    packetio.Packet
	announcedAt  time.Time
	runs         map[runID]*run
	heard        time.Time
	delivering   bool
	worthless    bool   // its staged blocks are not to be kept
	piece        string // the verified file, if it is to go into a pipe

	catalog      *inputset.Catalog
	tree         *inputset.Tree // nil until the index is whole
	stale        bool           // the catalog has changed since tree was last tried
	unbelievable error          // why a Start or a matrix was passed over
	signatures   []packetio.Packet
	signedAt     time.Time // once a signature has been checked against the index

	area  *staging.Area
	data  *staging.Stage // nil until the set's shape is known
	index *nestedIndex   // nil unless the index is a set of its own

	datagrams, blocks int64 // heard so far
	dropsBefore       int64
	losses            Losses
	repaired          int64
	rowsNeeded        int
	refusal           string // the first, if a part was refused
	unsaved           bool   // there is progress since the last checkpoint
}

func newIncoming(p packetio.Packet, drops, maxFiles int64) *incoming {
	t := &incoming{id: p.Set(), runs: map[runID]*run{}, catalog: inputset.NewCatalog(p), dropsBefore: drops}
	t.catalog.MaxEntries = 2 * maxFiles // directories count too
	return t
}

// A nestedIndex is the set that carries a transfer's index.
type nestedIndex struct {
	tie     body.Index
	catalog *inputset.Catalog
	tree    *inputset.Tree
	stage   *staging.Stage // nil until the catalog is whole
}

func (x *nestedIndex) open() (*codec.Set, *inputset.Tree, error) {
	set, tree, err := codec.OpenNested(x.tie, x.catalog)
	if err == nil {
		err = cmp.Or(checkStart(set.Start), checkMatrix(set.Start, set.Matrix, uint64(set.Blocks)))
	}
	return set, tree, err
}

// A runID names one sending of a set.
type runID struct {
	set           packetio.SetID
	run, sequence uint64
}

// A run is what was last heard of one sending.
type run struct {
	sent   uint64
	before uint64    // of those, how many left before we listened
	end    time.Time // when to stop waiting for it
	final  bool      // its last announcement came
}

const (
	// grace is how long a transfer is waited for after its announced end or its
	// last packet. Long ones get more, since their end is only an estimate.
	grace, longestGrace = 2 * time.Second, 30 * time.Second

	// A sender that asks may be silent while it dials again.
	longestPatience = time.Hour

	// endlessSilence is how long an endless carousel is waited for.
	endlessSilence = time.Minute
	// finalGrace lets packets catch up that the last announcement overtook.
	finalGrace = 500 * time.Millisecond

	maxRuns = 256
)

func (t *incoming) announce(id runID, a body.Announcement, p packetio.Packet, listeningSince, now time.Time) {
	r := t.runs[id]
	if r == nil && len(t.runs) < maxRuns {
		const longUnderWay = 4096
		if r = new(run); a.Sent > longUnderWay && now.Sub(listeningSince) < time.Second {
			r.before = a.Sent
		}
		t.runs[id] = r
	}
	if r == nil || a.Sent < r.sent {
		return
	}
	t.announcement, t.announced, t.announcedAt = a, p.Clone(), now
	switch *r = (run{sent: a.Sent, before: r.before, final: a.Left == 0}); {
	case r.final:
		r.end = now.Add(finalGrace)
	case a.Left == body.Endless:
		r.end = now.Add(endlessSilence)
	default:
		r.end = now.Add(a.Left).Add(grace + min(a.Left/8, longestGrace) + min(a.Question.Patience, longestPatience))
	}
}

// closeBefore takes a series' word that its transfers before a number have ended.
func (t *incoming) closeBefore(series, sequence uint64, now time.Time) {
	for id, r := range t.runs {
		if id.run == series && id.sequence < sequence && !r.final {
			r.final, r.end = true, now.Add(finalGrace)
		}
	}
}

// countLosses compares what was announced with what was heard.
func (t *incoming) countLosses(drops int64) {
	var l Losses
	for _, r := range t.runs {
		l.Datagrams += int64(min(r.sent-r.before, 1<<48)) + 1
	}
	missed := max(l.Datagrams-t.datagrams, 0)
	l.LocalDrops = min(drops-t.dropsBefore, missed)
	l.LinkLosses = missed - l.LocalDrops
	t.losses = l
}

// over reports whether every sender of the transfer has ended. On a link that
// waits, time says nothing: only a last announcement does.
func (t *incoming) over(now time.Time, linkWaits bool, pipePatience time.Duration) bool {
	patience, silence := grace, now.Sub(t.heard)
	if t.announcement.Piece != body.NoPiece { // giving up a piece ends the pipe
		patience = max(patience, pipePatience)
	}
	for _, r := range t.runs {
		if now.Before(r.end) || silence < finalGrace || !r.final && (linkWaits || silence < patience) {
			return false
		}
	}
	return true
}

// openStages opens the stages whose sets have become known, and returns those sets.
func (t *incoming) openStages(dir safefs.Dir, l limits.Limits) (opened []packetio.SetID, err error) {
	c, blocks := t.catalog, t.announcement.Blocks
	if t.data == nil && c.Start.Bytes() != nil && (blocks == 0 || c.Matrix().Bytes() != nil) {
		set, err := codec.OpenSet(c.Start, c.Matrix(), blocks)
		if err != nil {
			return nil, err
		}
		if t.data, err = t.stage(dir, l, "data", set); err != nil {
			return nil, err
		}
		if opened = append(opened, t.id); t.announcement.Files == 1 {
			t.data.HashHead()
		}
	}
	if x := t.index; t.data != nil && x != nil && x.stage == nil {
		set, tree, err := x.open()
		if errors.Is(err, inputset.ErrIncomplete) {
			return opened, nil
		} else if err != nil {
			return nil, err
		}
		if x.stage, err = t.stage(dir, l, "index", set); err != nil {
			return nil, err
		}
		x.tree = tree
		x.stage.SetRoot(x.tie.Root)
		opened = append(opened, set.ID)
	}
	return opened, nil
}

func (t *incoming) stage(dir safefs.Dir, l limits.Limits, name string, set *codec.Set) (_ *staging.Stage, err error) {
	if err := t.checkSize(l, set); err != nil {
		return nil, err
	}
	if t.area == nil {
		if t.area, err = staging.Open(dir, t.id.String()); err != nil {
			return nil, err
		}
	}
	stage, err := t.area.Stage(name, set)
	if err != nil {
		return nil, err
	}
	return stage, l.CheckRoom(dir, stage.Missing()*int64(set.BlockSize))
}

// stageOf returns the stage for the blocks of one of the transfer's sets, or nil.
func (t *incoming) stageOf(set packetio.SetID) *staging.Stage {
	if set == t.id {
		return t.data
	}
	return t.index.stage
}

// deficits returns how many stripes each of the transfer's sets still needs.
func (t *incoming) deficits() (stripes [body.Sets]int) {
	if t.data != nil {
		_, stripes[0] = t.data.Deficit()
	}
	if t.tree == nil && t.index != nil && t.index.stage != nil {
		_, stripes[1] = t.index.stage.Deficit()
	}
	return stripes
}

// solvable reports whether enough has come to deliver everything.
func (d *deliverer) solvable(t *incoming) (bool, error) {
	if t.data == nil {
		return false, t.unbelievable
	} else if !t.data.Solvable() || d.lacksSignature(t) {
		return false, nil
	}
	if err := t.readTree(); err != nil {
		return false, err
	}
	return t.tree != nil || t.index != nil && t.index.stage != nil && t.index.stage.Solvable(), nil
}

// readTree sets tree if the catalog has all of it.
func (t *incoming) readTree() error {
	if t.tree != nil || !t.stale {
		return nil
	}
	t.stale = false
	tree, err := t.catalog.Tree()
	switch {
	case errors.Is(err, inputset.ErrIncomplete):
		return nil
	case err != nil:
		return err
	case tree.Blocks != t.data.Blocks:
		return fmt.Errorf("its index has %d blocks, but %d were announced", tree.Blocks, t.data.Blocks)
	}
	t.tree = tree
	t.data.SetRoot(t.catalog.Root.Ref())
	return nil
}

func (t *incoming) progress(now time.Time) Progress {
	p := Progress{Set: t.id, Name: t.announcement.Label, Left: -1}
	if t.data != nil {
		needed, _ := t.data.Deficit()
		p.Total = t.data.Size()
		p.Done = p.Total - needed*int64(t.data.BlockSize)
	}
	p.Loss = t.losses.share()
	if t.announcement.Left != body.Endless {
		p.Left = max(t.announcement.Left-now.Sub(t.announcedAt), 0)
	}
	return p
}

// ticket orders what an incomplete transfer lacks. There is none for a series,
// whose transfers cannot be named again.
func (t *incoming) ticket() string {
	if t.data == nil || t.announcement.Age > 0 {
		return ""
	}
	d := t.data
	_, rows := d.Deficit()
	first, free := d.FreeRows(int(min(t.announcement.Recovery/uint64(d.Cohorts), uint64(d.Rows))))
	if free < rows {
		first = d.Rows
	}
	code := d.Code
	if d.Blocks == 0 {
		code = codec.FFT
	}
	return ticket.Ticket{Dialect: d.Dialect, Code: code, BlockSize: d.BlockSize, FirstRow: first, Rows: rows, Set: ticket.Mark(d.ID)}.String()
}
