package confirm

import (
	"errors"
	"net"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/packets"
)

var (
	start = time.Unix(1000, 0)
	terms = Terms{Patience: time.Minute}
)

func receiver(i int) net.Addr { return &net.UDPAddr{IP: net.IPv4(10, 0, 0, byte(i)), Port: 1} }

// confirmBy has receivers confirm, and reports whether that settles the transfer.
func confirmBy(l *Ledger, receivers ...int) (settled bool) {
	for _, i := range receivers {
		l.Note(body.Answer{Status: body.Confirmed}, receiver(i), start)
	}
	return parallel.IsClosed(l.Settled())
}

func twoParties(need int, isSeries bool) (a, b *Party) {
	tally := NewTally(need, isSeries)
	return tally.Join(), tally.Join()
}

func TestReceiverWithAnAddressAtEachDestinationCountsOnce(t *testing.T) {
	for second, isEnough := range map[uint64]bool{7: false, 8: true} {
		partyA, partyB := twoParties(2, false)
		a := partyA.Open(terms, start)
		b := partyB.Open(terms, start)
		a.Note(body.Answer{Receiver: 7, Status: body.Confirmed}, receiver(1), start)
		b.Note(body.Answer{Receiver: second, Status: body.Confirmed}, receiver(2), start)
		if parallel.IsClosed(b.Settled()) != isEnough {
			t.Errorf("receivers 7 and %d: want settled %v", second, isEnough)
		}
	}
}

func TestEachDestinationBringsOneAndAllBringTheRest(t *testing.T) {
	partyA, partyB := twoParties(3, false)
	a, b := partyA.Open(terms, start), partyB.Open(terms, start)
	if settled := confirmBy(a, 1, 1); settled {
		t.Error("one receiver counted twice")
	}
	if settled := confirmBy(a, 2); !settled {
		t.Error("a destination waits for the one that another must bring")
	}
	if settled := confirmBy(b, 2); settled {
		t.Error("a receiver at both destinations counted twice")
	}
	if settled := confirmBy(b, 3); !settled {
		t.Error("three receivers are not enough")
	}
}

func TestInASeriesTheSilentDestinationOwesTheRest(t *testing.T) {
	partyA, partyB := twoParties(3, true)
	a := partyA.Open(terms, start)
	confirmBy(a, 1)
	if err := a.Review(start.Add(5 * time.Second)); err != nil || !parallel.IsClosed(a.Settled()) {
		t.Fatalf("it still waits: %v", err)
	}
	if settled := confirmBy(partyA.Open(terms, start), 1); !settled {
		t.Error("the next transfer waits again")
	}
	for range 2 {
		b := partyB.Open(terms, start)
		if settled := confirmBy(b, 2); settled {
			t.Error("two receivers in all were enough")
		}
		if settled := confirmBy(b, 3); !settled {
			t.Error("three were not")
		}
	}
}

func TestOnlyTheSilentDestinationTimesOut(t *testing.T) {
	short := Terms{Patience: time.Second}
	for _, isSeries := range []bool{false, true} {
		partyA, partyB := twoParties(3, isSeries)
		a, b := partyA.Open(short, start), partyB.Open(short, start)
		confirmBy(a, 1)
		if err := a.Review(start.Add(short.Patience / 2)); err != nil || parallel.IsClosed(a.Settled()) {
			t.Errorf("series %v: it does not wait for a late receiver: %v", isSeries, err)
		}
		end := start.Add(short.Patience)
		if err := a.Review(end); err != nil || !parallel.IsClosed(a.Settled()) {
			t.Errorf("series %v: the healthy one got %v", isSeries, err)
		}
		if err := b.Review(end); !errors.Is(err, report.ErrUnconfirmed) {
			t.Errorf("series %v: the silent one got %v", isSeries, err)
		}
	}
}

func TestSeriesFindsTheReceiverThatCameLate(t *testing.T) {
	partyA, partyB := twoParties(3, true)
	a := partyA.Open(terms, start)
	confirmBy(a, 1)
	if err := a.Review(start.Add(5 * time.Second)); err != nil {
		t.Fatal(err)
	}
	b := partyB.Open(terms, start)
	confirmBy(b, 3)
	if err := b.Review(start.Add(terms.Patience)); err != nil || parallel.IsClosed(b.Settled()) {
		t.Fatalf("with two of three, the batch is not kept open: %v", err)
	}

	a, b = partyA.Open(terms, start), partyB.Open(terms, start)
	if !confirmBy(a, 1, 2) || !confirmBy(b, 3) {
		t.Error("all three have confirmed, and a destination still waits")
	}
}

func TestBusyNeighbourKeepsNoSilentDestinationWaiting(t *testing.T) {
	partyA, partyB := twoParties(2, false)
	a, b := partyA.Open(terms, start), partyB.Open(terms, start)
	later := start.Add(time.Minute)
	a.Note(body.Answer{Status: body.Busy}, receiver(1), later)
	if errA, errB := a.Review(later), b.Review(later); errA != nil || !errors.Is(errB, report.ErrUnconfirmed) {
		t.Errorf("got %v and %v", errA, errB)
	}
}

func TestRefusalEndsAGroupOnlyWhenAllHaveSpoken(t *testing.T) {
	l := NewTally(2, false).Join().Open(terms, start)
	refusal, later := body.Answer{Status: body.Refused, Reason: "no"}, start.Add(10*time.Second)
	if news := l.Note(refusal, receiver(1), start); news.Refusal == nil || news.Final {
		t.Errorf("got %+v", news)
	}
	if news := l.Note(refusal, receiver(1), start); news.Refusal != nil {
		t.Error("a repeated refusal is news")
	}
	if err := l.Review(later); err != nil {
		t.Errorf("with one of two heard: %v", err)
	}
	confirmBy(l, 2)
	if err := l.Review(later); !errors.Is(err, report.ErrRefused) {
		t.Errorf("with both heard: %v", err)
	}
}

func TestDebtIsPromisedOnceAndBounded(t *testing.T) {
	d := NewDebt(codec.Shape{Blocks: 20, Cohorts: 2, Rows: 512}, 12)
	if owed, _ := d.Promise(15); owed != (packets.StripeRange{From: 12, To: 15}) || d.Unsent() != 6 {
		t.Errorf("owed %+v, in %d packets", owed, d.Unsent())
	}
	if _, isNew := d.Promise(14); isNew {
		t.Error("a stripe was promised twice")
	}
	d.Pay(3)
	if sent, promised := d.Stripes(); sent != 13 || promised != 15 {
		t.Errorf("sent up to %d of %d", sent, promised)
	}
	if owed, _ := d.Promise(1<<64 - 1); owed.To != 12+4*10+512 {
		t.Errorf("owed %+v", owed)
	}
}

func TestDebtIsRenewedUpToItsCeiling(t *testing.T) {
	shape := codec.Shape{Blocks: 20, Cohorts: 2, Rows: 512}
	d := NewDebt(shape, 12)
	var renewals int
	for _, isNew := d.Promise(1<<64 - 1); isNew; _, isNew = d.Promise(1<<64 - 1) {
		d.Pay(d.Unsent())
		if !d.Denies(1<<64-1) || d.Denies(12) {
			t.Fatalf("after %d renewals it is %+v", renewals, d)
		}
		d.Renew()
		renewals++
	}
	if renewals != mostAllowances {
		t.Errorf("it was renewed %d times", renewals)
	}
}

func TestStandingsSayWhoIsLeftBehind(t *testing.T) {
	l := NewTally(4, false).Join().Open(Terms{Patience: time.Minute, Rate: func() float64 { return 100e6 }}, start)
	later := start.Add(12 * time.Second)
	l.Note(body.Answer{Receiver: 1}, receiver(1), start)
	l.Note(body.Answer{Receiver: 2}, receiver(2), later)
	l.Note(body.Answer{Receiver: 3, Status: body.Refused, Reason: "no"}, receiver(3), start)
	l.Note(body.Answer{Receiver: 4, Status: body.Busy}, receiver(4), later)
	for i, want := range []string{"it has been silent for 12s", "", `it has refused: "no"`, ""} {
		if got := l.Standings()[i].LeftBehind; got != want {
			t.Errorf("receiver %d: got %q, want %q", i+1, got, want)
		}
	}
	l.Note(body.Answer{Receiver: 1}, receiver(1), later)
	if got := l.Standings()[0].LeftBehind; got != "" {
		t.Errorf("one that is back has %q", got)
	}
}

func TestWindowHalvesOnDropsAndWidensSlowly(t *testing.T) {
	w := NewWindow()
	w.NoteDrops(fewDrops)
	if !w.Allows(largestWindow-1) || w.Allows(largestWindow) {
		t.Errorf("after a few drops it is %d", w.size)
	}
	w.NoteDrops(1000)
	w.NoteDrops(1000)
	w.Widen()
	if w.size != largestWindow/2+1 {
		t.Errorf("after many it is %d", w.size)
	}
}
