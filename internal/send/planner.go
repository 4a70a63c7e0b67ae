package send

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/keys"
)

// A planner turns files into a transfer. It neither waits nor transmits.
type planner struct {
	settings    Settings
	run         uint64
	maxDatagram int    // that every destination carries
	narrowest   string // the destination that carries no more
	random      *rand.Rand
	emit        report.Emitter
}

// A place is where a transfer stands in its run.
type place struct {
	label string // unless the settings have a name

	// The rest is for a series.
	slot   series.Slot
	piece  body.Piece
	repeat body.Repeat
	round  int
}

const (
	// blockGranule suits the erasure code's vectors.
	blockGranule  = 64
	smallestBlock = 4 * blockGranule
)

func (p planner) plan(files *source.Files, at place, to []*destination) (*transfer, error) {
	for _, what := range files.Skipped {
		p.emit(report.Warning{Message: "not sent: " + what})
	}
	t, err := p.layOut(files, at)
	if err != nil {
		return nil, err
	}
	for _, d := range to {
		t.routes = append(t.routes, p.newRoute(t, at, d))
	}
	if err := p.planRoutes(t); err != nil {
		return nil, err
	}
	if err := p.planTopUp(t); err != nil {
		return nil, err
	}
	t.planPlain()
	if err := p.fitMatrix(t); err != nil {
		return nil, err
	}
	t.chooseRows(at.round)
	return t, nil
}

// chooseRows gives each round of a transfer the recovery blocks after those of the round before.
// Few rounds do for any loss, and rows far apart are slower to decode, so they start again after some.
func (t *transfer) chooseRows(round int) {
	const freshRounds = 16
	if round > 0 && t.set.Rows > 0 {
		t.rowOffset = int64(round%freshRounds) * t.routes[0].plan.Rows % int64(t.set.Rows)
	}
}

// blockSize returns that of the largest block that every link can carry.
func (p planner) blockSize() int {
	return (p.maxDatagram - body.RecoveryOverhead) / blockGranule * blockGranule
}

func (p planner) layOut(files *source.Files, at place) (*transfer, error) {
	dialect := p.settings.Dialect
	code := p.settings.Code
	blockSize := p.blockSize()
	if blockSize < smallestBlock {
		return nil, fmt.Errorf("the link's datagrams of %d bytes are too small", p.maxDatagram)
	}
	if ticket := p.settings.TopUp.ticket; ticket != nil {
		if ticket.BlockSize > blockSize {
			return nil, fmt.Errorf("the ticket's blocks of %d bytes do not fit the datagrams to %s", ticket.BlockSize, p.narrowest)
		}
		dialect = ticket.Dialect
		code = ticket.Code
		blockSize = ticket.BlockSize
	}

	laid := files.Lay(dialect, blockSize)
	set, err := laid.NewSet(code)
	if err != nil {
		return nil, err
	}
	t := &transfer{source: laid, set: set, signer: p.settings.Signer}
	t.signed = body.Signature{
		Time:     time.Now(),
		Run:      p.run,
		Sequence: at.slot.Sequence,
		Piece:    at.piece,
		Label:    cmp.Or(p.settings.label(at.label), set.ID.String()),
	}
	if p.settings.Comment != "" {
		t.comment = dialect.Append(nil, set.ID, body.TypeComment, []byte(p.settings.Comment))
	}
	return t, nil
}

// label returns the name that was asked for, or as much of a default as fits.
func (s Settings) label(otherwise string) string {
	return cmp.Or(s.Name, otherwise[:min(len(otherwise), body.LongestLabel)])
}

// keyOf returns the key that announcements promise a signature of, or nothing.
func keyOf(signer *keys.Identity) string {
	if signer == nil {
		return ""
	}
	return string(signing.KeyOf(signer))
}

func (p planner) newRoute(t *transfer, at place, d *destination) *route {
	files, bytes := t.source.Tree.Totals()
	sample := sampleFor(p.settings, bytes)
	var kind body.Bundle
	if cargo := t.source.Cargo; cargo != nil {
		files, bytes = cargo.Totals()
		kind = cargo.Kind
	}
	a := body.Announcement{
		Bundle:   kind,
		Repeat:   at.repeat,
		Run:      p.run,
		Sequence: at.slot.Sequence,
		Piece:    at.piece,
		Label:    t.signed.Label,
		Signer:   keyOf(t.signer),
		Bytes:    uint64(bytes),
		Files:    uint64(files),
		Blocks:   uint64(t.set.Blocks),
		Gap:      announcedGap(d.datagramTime()),
		IsUnique: at.slot.Describe == nil && !t.source.IsRepeatable(),
	}
	if at.slot.Describe != nil {
		a.Age = time.Millisecond // for its size; each copy has the real one
		a.Beat = announcedBeat(p.settings.beat(d, at.piece))
	}
	if d.target.Asks {
		a.Question.Patience = p.settings.Patience
	}
	if d.target.Asks && !d.target.Traits.ControlsCongestion {
		a.Question.Window = timing.AnswerWindow(p.settings.Confirm)
	}
	return &route{
		destination:  d,
		sizes:        d.sizes(),
		rounds:       p.settings.Rounds,
		wait:         p.settings.Wait,
		callsOneIn:   sample,
		recordsFiles: p.settings.RecordsFiles,
		onAnswer:     p.settings.OnAnswer,
		vitals:       packets.Vitals{Set: t.set, Announcement: a},
		slot:         at.slot,
	}
}

// planTopUp replans a top-up. Where the matrix has too few rows left, it stays a whole send.
func (p planner) planTopUp(t *transfer) error {
	topUp := p.settings.TopUp
	if topUp == (TopUp{}) {
		return nil
	}
	var plainRows int64
	for _, r := range t.routes {
		plainRows = max(plainRows, r.plan.Rows)
	}
	first, count, err := topUp.chooseRows(t.set, int(plainRows), p.random)
	if err != nil {
		return err
	}
	if count > t.set.Rows-first || t.set.Code == codec.Sparse {
		p.emit(report.Warning{Message: "the matrix has too few unused rows for this top-up, so all is sent again"})
		return nil
	}
	t.rowOffset = int64(first)
	for _, r := range t.routes {
		if err := r.planTopUp(count, topUp.ticket != nil); err != nil {
			return err
		}
	}
	return nil
}

// fitMatrix cuts a sparse matrix to the rows that are planned or may be asked for.
func (p planner) fitMatrix(t *transfer) (err error) {
	if t.set.Code != codec.Sparse {
		return nil
	}
	p.emit(report.Warning{Message: "the sparse code may need a few more blocks than the plan counts on"})
	// Repair and later rounds get rows for a quarter of the blocks, and some for a small set.
	const few = 32
	var rows int64
	for _, r := range t.routes {
		rows = max(rows, r.plan.Rows)
		if r.destination.target.Asks || r.rounds != 1 {
			rows = max(rows, t.set.Blocks/4+few)
		}
	}
	if t.set, err = t.set.WithRows(int(rows)); err != nil {
		return err
	}
	for _, r := range t.routes {
		r.vitals.Set = t.set
	}
	return nil
}
