package send

import (
	"context"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/rate"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// Whom a probe calls, as in [body.Probe.CallsOneIn].
const nobody, everybody = 0, 1

// probe returns an announcement that asks receivers how they are getting on, and is to leave now.
// As a roll call, it calls one in so many of them.
func (t *transmitter) probe(callsOneIn uint64) body.Announcement {
	now := time.Now()
	t.repair.probed = now
	t.repair.probedAfter = t.meter.datagrams
	a := t.announcement(t.left())
	a.Probe = body.Probe{
		Clock:      now.Sub(t.meter.start) + time.Microsecond,
		Spread:     a.Question.Window,
		Every:      t.reportInterval(),
		CallsOneIn: callsOneIn,
	}
	a.Question.Window = 0
	if a.Probe.IsRollCall() {
		a.Probe.Heard = body.NamesOf(t.repair.ledger.TakeHeard(body.NamesCapacity(a, t.route.sizes.maxDatagram)))
	}
	if finder := t.route.destination.finder; finder != nil {
		asked := finder.Probe(a.Sent, now)
		a.Probe.Named = body.NamesOf(asked.Named)
		a.Probe.Wait = asked.Wait
		a.Probe.Loss = asked.Loss
	}
	return a
}

func (t *transmitter) sendProbe(ctx context.Context, callsOneIn uint64) error {
	if err := t.awaitDue(ctx); err != nil {
		return err
	}
	set := t.vitals.Set
	packet := set.Dialect.Append(nil, set.ID, body.TypeAnnouncement, t.probe(callsOneIn).Encode())
	return t.write(ctx, packets.Single(packet), 0)
}

// reportInterval is how often receivers that do not set the pace say how they are.
func (t *transmitter) reportInterval() time.Duration {
	const curiousReports = 8 // in the time of one, since an overload takes most of the probes too
	interval := timing.ReportInterval(t.repair.ledger.Audience(), t.rate())
	if t.route.destination.room.IsCurious(time.Now()) {
		return interval / curiousReports
	}
	return interval
}

// reportOf returns what an answer says about the rate.
func reportOf(a body.Answer) rate.Report {
	return rate.Report{
		Receiver:  a.Receiver,
		IsOld:     a.Arrived == 0,
		HasEnough: a.Status != body.Receiving,
		IsOverrun: a.IsOverrun,
		Position:  a.Heard,
		Missed:    a.Missed,
		Arrived:   a.Arrived,
		Held:      a.Held,
	}
}
