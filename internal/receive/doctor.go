package receive

import (
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

const forgottenMembership = "the sender was heard again as soon as the group was joined anew, so a switch that snoops IGMP or MLD " +
	"seems to forget this machine; give the network a querier, or turn snooping off"

// A doctor looks for the reason why a link brings nothing, or only part of what
// is sent. It does not repeat itself.
type doctor struct {
	rejoiner  link.Rejoiner  // may be nil
	inspector link.Inspector // may be nil
	emit      report.Emitter

	treated   time.Time // the last time
	wasDown   bool      // at that time
	hasHeard  bool      // since the inspector last forgot
	obstacle  string    // what was found in this silence
	unfitSize int       // the block size that was last reported
}

// treatSilence joins the group anew, and asks the machine for a cause: at once when
// a sender is missed, and otherwise now and then.
func (d *doctor) treatSilence(h *health, now time.Time) {
	if now.Sub(h.heard) >= silenceBegins {
		d.beginSilence()
	}
	hasJustGoneDown := h.isDown && !d.wasDown
	isDue := now.Sub(h.heard) >= rejoinAfter && now.Sub(d.treated) >= rejoinAfter
	if !hasJustGoneDown && !isDue {
		return
	}
	d.treated = now
	d.wasDown = h.isDown
	if d.rejoiner != nil {
		d.rejoiner.Rejoin()
	}
	known := d.obstacle
	if found := d.findObstacle(); found != known {
		d.emit(report.Warning{Message: found})
	}
}

// beginSilence keeps drops from being blamed that came while the link worked.
func (d *doctor) beginSilence() {
	if d.hasHeard && d.inspector != nil {
		d.inspector.Forget()
	}
	d.hasHeard = false
}

// findObstacle returns the latest that is known in this silence, or nothing.
func (d *doctor) findObstacle() string {
	if d.inspector == nil {
		return ""
	}
	d.beginSilence()
	if found := d.inspector.WhySilent(); found != "" {
		d.obstacle = found
	}
	return d.obstacle
}

// hear takes the time of any valid packet.
func (d *doctor) hear(now time.Time) {
	if d.wasDown && d.rejoiner != nil && d.obstacle == "" && now.Sub(d.treated) <= rejoinEffect {
		d.emit(report.Warning{Message: forgottenMembership})
	}
	d.hasHeard = true
	d.wasDown = false
	d.obstacle = ""
}

// checkSize reports a transfer whose blocks are too large for the link.
func (d *doctor) checkSize(t *transfer.Transfer) {
	size := t.UnfitBlockSize()
	if size == 0 || size == d.unfitSize {
		return
	}
	d.unfitSize = size
	unfit := &link.UnfitError{Label: t.Claim().Label, BlockSize: size}
	if d.inspector != nil {
		needed := link.Headers(false) + body.RecoveryOverhead + size
		if mtu := d.inspector.MTU(); mtu < needed {
			unfit.LocalMTU = mtu
		}
	}
	d.emit(report.Warn(unfit))
}

// checkRate reports, once for each run, that most of a fixed rate is lost.
func (l *loop) checkRate(t *transfer.Transfer) {
	found, run := t.Overload()
	if found == nil || l.parts.Traits.Waits || l.parts.Traits.ControlsCongestion {
		return
	}
	if _, isKnown := l.memory.overloads.Get(run); !isKnown {
		l.memory.overloads.Put(run, struct{}{})
		l.parts.Emit(report.Warn(found))
	}
}
