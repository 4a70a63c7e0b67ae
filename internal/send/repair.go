package send

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/units"
)

const (
	// questionInterval is how many packets of repair go between two questions.
	questionInterval = 256
	// mostOrders wait for a producer. Further wishes stay in the ledger until there is room.
	mostOrders = 64
)

// repair is the state of a transmitter whose receivers answer.
type repair struct {
	ledger   *confirm.Ledger
	listener listener
	window   confirm.Window
	debts    [body.Sets]confirm.Debt
	orders   [body.Sets]chan packets.StripeRange // for the producers

	advances int64 // as the ledger last counted them

	// freshFrom is when a refusal can no longer be left over from an earlier attempt.
	freshFrom time.Time

	// decided is closed when the roll call has shown whether the plan is to be sent.
	decided     chan struct{}
	followsPlan bool

	probed             time.Time
	probedAfter        int64 // so many datagrams
	deliveries         int64 // as the finder last counted them
	hasWarnedOfSilence bool

	hasBegun      bool // all that was planned has left
	awaitsAnswers bool // nothing can be sent but questions
}

// terms returns how the route's receivers are waited for.
func (t *transmitter) terms(o transmitOptions) confirm.Terms {
	r := t.route
	a := r.vitals.Announcement
	terms := confirm.Terms{
		Patience:   a.Question.Patience,
		Window:     a.Question.Window,
		Peer:       t.conn.peer(),
		Stripes:    uint64(r.vitals.Set.Inputs()),
		Rate:       t.rate,
		CallsOneIn: int(r.callsOneIn),
		Piece:      a.Piece,
		OnlyAsks:   a.Repeat.IsList(),
		Pressure:   o.pressure,
	}
	if a.Piece == body.FeedPiece { // a receiver may come and go, as between batches
		terms.Piece = body.NoPiece
	}
	if o.leastRate > 0 {
		const longest = float64(math.MaxInt64 / 4)
		seconds := float64(r.plan.WireBytes()) * 8 / o.leastRate
		terms.AtLeastRate = time.Duration(min(seconds*float64(time.Second), longest)) + 1
	}
	return terms
}

func newRepair(party *confirm.Party, terms confirm.Terms) *repair {
	r := &repair{
		ledger:  party.Open(terms, time.Now()),
		window:  confirm.NewWindow(),
		probed:  time.Now(),
		decided: make(chan struct{}),
	}
	for set := range r.orders {
		r.orders[set] = make(chan packets.StripeRange, mostOrders)
	}
	return r
}

func (r *repair) decide(followsPlan bool) {
	r.followsPlan = followsPlan
	close(r.decided)
}

// promise orders the stripes that receivers have newly asked for, and reports whether there are any.
func (r *repair) promise() (more bool) {
	demand := r.ledger.Demand()
	hasAdvanced := demand.Advances != r.advances
	r.advances = demand.Advances
	for set, wanted := range demand.Wants {
		if hasAdvanced {
			r.debts[set].Renew()
		}
		if len(r.orders[set]) == mostOrders {
			continue
		}
		if owed, isNew := r.debts[set].Promise(wanted); isNew {
			r.orders[set] <- owed
			more = true
		}
	}
	return more
}

func (r *repair) unsent() int64 { return r.debts[plan.Main].Unsent() + r.debts[plan.Index].Unsent() }

// ask brings the question up to date.
func (r *repair) ask(q *body.Question) {
	q.Repairing = r.hasBegun
	for set := range r.debts {
		q.Sent[set], q.Promised[set] = r.debts[set].Stripes()
	}
	r.ledger.NoteSent(q.Sent)
}

// sendUntilStopped sends what was planned, then what is asked for, and asks again.
// It returns when ctx ends, or with the reason to give up.
func (t *transmitter) sendUntilStopped(ctx context.Context) error {
	next, err := t.sendOpening(ctx)
	if err != nil {
		return err
	}
	r := t.repair
	r.hasBegun = true
	r.ledger.EndRollCall()
	r.ledger.Touch(time.Now())
	for stream, supply := range t.content.supplies {
		if supply != nil {
			r.debts[stream] = confirm.NewDebt(supply.Set().Shape, next[stream])
		}
	}

	var pause time.Duration
	for {
		r.promise()
		r.awaitsAnswers = r.unsent() == 0
		if err := t.sendVitals(ctx); err != nil {
			return err
		}
		var err error
		if r.awaitsAnswers {
			pause = t.nextPause(pause)
			err = t.awaitWishes(ctx, pause)
		} else {
			pause = 0
			err = t.payDebts(ctx)
		}
		if err != nil {
			return err
		}
	}
}

// awaitWishes waits up to pause for a receiver to ask for more.
func (t *transmitter) awaitWishes(ctx context.Context, pause time.Duration) error {
	if err := t.awaitAnswer(ctx, pause, t.repair.promise); err != nil {
		return err
	}
	return t.writer.Align(ctx)
}

// payDebts sends repair until the next question is due. That of the index goes first.
func (t *transmitter) payDebts(ctx context.Context) error {
	for left := int64(questionInterval); left > 0 && t.repair.unsent() > 0; {
		stream := plan.Index
		if t.repair.debts[stream].Unsent() == 0 {
			stream = plan.Main
		}
		debt := &t.repair.debts[stream]
		n, err := t.sendBurst(ctx, stream, min(left, debt.Unsent()))
		if err != nil {
			return err
		}
		debt.Pay(n)
		left -= n
		if hasPromised := t.repair.promise(); hasPromised {
			break // the others need not ask for that too
		}
	}
	return nil
}

// awaitAnswer is awaitNews for a sender that gives up when waiting is of no more use.
func (t *transmitter) awaitAnswer(ctx context.Context, pause time.Duration, take func() (enough bool)) error {
	if isEnough, err := t.awaitNews(ctx, pause, take); isEnough || err != nil {
		return err
	}
	err := t.repair.ledger.Review(time.Now())
	t.warnOfStragglers()
	return t.explainTimeout(err)
}

// warnOfStragglers says whom a series has newly gone on without.
func (t *transmitter) warnOfStragglers() {
	for _, s := range t.repair.ledger.TakeLeft() {
		t.emit(report.Warning{Message: "the receiver at " + s.String()})
	}
	if absent := t.repair.ledger.TakeAbsent(); absent > 0 {
		message := fmt.Sprintf("%s at %s never answered, and the others go on", units.Count(int64(absent), "receiver"), t.conn.name)
		t.emit(report.Warning{Message: message})
	}
}

// awaitNews waits up to pause for answers. After each it calls take, which says whether that is enough.
func (t *transmitter) awaitNews(ctx context.Context, pause time.Duration, take func() (enough bool)) (isEnough bool, err error) {
	defer t.meter.countWait(time.Now())
	for timeout := time.After(pause); ; {
		select {
		case <-t.repair.ledger.Changed():
			if enough := take(); enough {
				return true, nil
			}
		case <-timeout:
			return false, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}

// A BlocksLostError reports a receiver that hears the announcements, which are small, and
// has asked for every block again.
type BlocksLostError struct{ MTU int }

func (e *BlocksLostError) Error() string {
	return fmt.Sprintf("a receiver hears the announcements but no block: "+
		"the path or the far end may take no packet of %d bytes", e.MTU)
}

// errRepairLimit reports that receivers have asked for more than is sent without progress.
var errRepairLimit = errors.New("repair was stopped at its limit, since far more was sent than arrived")

// isAtLimit reports whether the limit on repair keeps a wish from being served.
func (r *repair) isAtLimit() bool {
	wants := r.ledger.Demand().Wants
	return r.debts[plan.Main].Denies(wants[plan.Main]) || r.debts[plan.Index].Denies(wants[plan.Index])
}

// explainTimeout adds the likely causes, where the answers show any.
func (t *transmitter) explainTimeout(err error) error {
	unconfirmed, ok := errors.AsType[*confirm.UnconfirmedError](err)
	if !ok {
		return err
	}
	if t.repair.isAtLimit() {
		err = fmt.Errorf("%w; %w", err, errRepairLimit)
	}
	if t.conn.session != nil {
		return err
	}
	set := t.vitals.Set
	planned := t.route.stripes(plan.Main, set.Shape, t.route.rounds).To
	asked := int64(t.repair.ledger.Demand().Wants[plan.Main]) - planned
	getsNone := asked >= 2*int64(set.Inputs()) // one that joins late asks for all of it once
	getsNone = getsNone && slices.ContainsFunc(unconfirmed.Stragglers, func(s confirm.Straggler) bool { return s.HasNothing })
	if finder := t.route.destination.finder; finder != nil {
		getsNone = finder.State().LosesAllBlocks
	}
	if set.Blocks == 0 || !getsNone {
		return err
	}
	return fmt.Errorf("%w; %w", err, &BlocksLostError{MTU: set.BlockSize + body.RecoveryOverhead + t.route.sizes.overhead})
}

// awaitWindow waits until the receiver has caught up enough.
func (t *transmitter) awaitWindow(ctx context.Context) error {
	r := t.repair
	for isOpen := t.adjustWindow(); !isOpen; isOpen = t.adjustWindow() {
		r.awaitsAnswers = true
		if err := t.awaitAnswer(ctx, timing.Heartbeat, t.adjustWindow); err != nil {
			return err
		}
		if isOpen := t.adjustWindow(); isOpen {
			break
		}
		if err := t.sendVitals(ctx); err != nil {
			return err
		}
	}
	r.awaitsAnswers = false
	r.window.Widen()
	return nil
}

// adjustWindow takes the receiver's latest counts, and reports whether more may be sent.
func (t *transmitter) adjustWindow() (isOpen bool) {
	demand := t.repair.ledger.Demand()
	lostOnTheWay := t.conn.traffic().Lost - t.meter.before.Lost
	t.repair.window.NoteDrops(int64(demand.Missed) - lostOnTheWay)
	return t.repair.window.Allows(t.meter.counted() - int64(demand.Heard))
}

func (t *transmitter) receipts() (bursts []packets.Burst) {
	set := t.vitals.Set
	for ids := range slices.Chunk(t.repair.ledger.TakeReceipts(), body.ReceiptCapacity(t.route.sizes.maxDatagram)) {
		receipt := body.Receipt{Run: t.vitals.Announcement.Run, Receivers: ids}
		bursts = append(bursts, packets.Single(set.Dialect.Append(nil, set.ID, body.TypeReceipt, receipt.Encode())))
	}
	return bursts
}
