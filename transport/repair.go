package transport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/packetio"
)

// errFinished ends a route that has sent all, or whose receivers have confirmed.
var errFinished = errors.New("finished")

// listen reads answers until ctx ends, and returns early if one ends the route.
func (t *transmitter) listen(ctx context.Context) error {
	answers := t.out.Answers()
	closed := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(closed)
		_ = answers.Close() // only to interrupt Receive
	})
	defer func() {
		if stop() {
			_ = answers.Close()
		} else {
			<-closed
		}
	}()
	for {
		datagrams, err := answers.Receive()
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return fmt.Errorf("cannot read the answers: %w", err)
		}
		for _, d := range datagrams {
			p, _, _ := packetio.Parse(d.Data, t.set.Dialect)
			a, err := body.ParseAnswer(p)
			if err != nil || p.Type() != body.TypeAnswer || p.Set() != t.set.ID || a.Run != t.run {
				continue
			}
			if refuser := t.ledger.note(a, d.From); refuser != nil && t.quic != nil {
				return fmt.Errorf("%w by the receiver: %q", ErrRefused, refuser.Refusal)
			} else if refuser != nil {
				t.emit(Warning{Message: fmt.Sprintf("the receiver at %s refused the transfer: %q", refuser.Address, refuser.Refusal)})
			}
		}
	}
}

// A debt is the repair of one set.
type debt struct {
	promised, limit int64 // stripes
	packets         int64 // promised, and not yet sent
}

// repair sends what is asked for, and asks again, until the route ends.
func (t *transmitter) repair(ctx context.Context) error {
	const questionInterval = 256 // packets
	for stream, s := range t.supplies {
		if s != nil {
			// The cap lets a few receivers miss all of it, one after another.
			planned := t.stripes(plan.Stream(stream), s.Set, t.rounds()).to
			t.debts[stream] = debt{promised: planned, limit: planned + 4*int64(s.Inputs()) + 512}
		}
	}
	t.repairing = true
	for pause := time.Duration(0); ; {
		t.promise()
		if err := t.sendVitals(ctx); err != nil {
			return err
		}
		if t.debts[plan.Index].packets+t.debts[plan.Main].packets == 0 {
			// A question or its answer may be lost, so it is soon asked again.
			pause = min(max(2*pause, 20*time.Millisecond, t.vitals.announcement.Question.Window/2), heartbeat)
			if err := t.idle(ctx, pause, t.promise); err != nil {
				return err
			}
			continue
		}
		pause = 0
		for budget := int64(questionInterval); budget > 0; {
			stream := plan.Index
			if t.debts[stream].packets == 0 {
				stream = plan.Main
			}
			if t.debts[stream].packets == 0 {
				break
			}
			n, err := t.sendRun(ctx, stream, min(budget, t.debts[stream].packets))
			if err != nil {
				return err
			}
			budget, t.debts[stream].packets = budget-n, t.debts[stream].packets-n
		}
	}
}

// promise orders the stripes that receivers have newly asked for, if there are any.
func (t *transmitter) promise() (more bool) {
	wants, _, _ := t.ledger.read()
	for stream, s := range t.supplies {
		d, orders := &t.debts[stream], t.streams[stream].orders
		wanted := stretch{d.promised, int64(min(wants[stream], uint64(d.limit)))}
		if wanted.to > wanted.from && len(orders) < cap(orders) {
			orders <- wanted
			d.promised, d.packets, more = wanted.to, d.packets+s.packets(wanted), true
		}
	}
	return more
}

// idle waits up to pause for an answer after which ready holds.
func (t *transmitter) idle(ctx context.Context, pause time.Duration, ready func() bool) error {
	defer func(since time.Time) { t.stalled += time.Since(since) }(time.Now())
	for timeout := time.After(pause); ; {
		select {
		case <-t.ledger.changed:
			if ready() {
				return nil
			}
		case <-timeout:
			return t.ledger.tally.check(t.patience())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// ask brings the question up to date.
func (t *transmitter) ask(q *body.Question) {
	if q.Repairing = t.repairing; !t.repairing {
		return
	}
	for stream, s := range t.supplies {
		if d := t.debts[stream]; s != nil {
			unsent := (d.packets + int64(s.Cohorts) - 1) / int64(s.Cohorts)
			q.Sent[stream], q.Promised[stream] = uint64(d.promised-unsent), uint64(d.promised)
		}
	}
}

func (t *transmitter) receipts() (datagrams [][]byte) {
	for ids := range slices.Chunk(t.ledger.receipts(), body.ReceiptCapacity(t.vitals.limit)) {
		datagrams = append(datagrams, t.set.Dialect.Append(nil, t.set.ID, body.TypeReceipt, body.Receipt{Run: t.run, Receivers: ids}.Encode()))
	}
	return datagrams
}

// A lead bounds how far a QUIC sender runs ahead of its receiver's disk. QUIC
// itself would not slow down, for it acknowledges datagrams that are then dropped.
type lead struct {
	limit   int64 // in datagrams
	dropped int64 // by the receiver, as last seen
}

const shortestLead, longestLead = 1024, 16384

// keepInStep waits until the receiver has caught up enough.
func (t *transmitter) keepInStep(ctx context.Context) error {
	caughtUp := func() bool {
		_, heard, missed := t.ledger.read()
		lost := t.traffic().lost - t.before.lost
		if dropped := int64(missed) - lost; dropped > t.lead.dropped+shortestLead/16 {
			t.lead = lead{max(t.lead.limit/2, shortestLead), dropped}
		}
		return t.counted()-int64(heard) < t.lead.limit
	}
	for !caughtUp() {
		if err := t.idle(ctx, heartbeat, caughtUp); err != nil {
			return err
		}
		if !caughtUp() {
			if err := t.sendVitals(ctx); err != nil {
				return err
			}
		}
	}
	t.lead.limit = min(t.lead.limit+1, longestLead)
	return nil
}
