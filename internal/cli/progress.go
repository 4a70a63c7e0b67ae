package cli

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// progress shows the transfers under way: bars on a terminal, lines elsewhere.
type progress struct {
	terminal bool
	bars     *mpb.Progress // nil while there is no bar
	meters   map[meterKey]*meter
}

const plainInterval = 5 * time.Second

type meterKey struct {
	set packetio.SetID
	to  string
}

// A meter follows one transfer.
type meter struct {
	bar    *mpb.Bar
	status atomic.Pointer[string]

	shown    time.Time // as a plain line
	measured time.Time
	done     int64
	rate     string
}

func (o *output) showProgress(p transport.Progress) {
	if o.quiet() {
		return
	}
	now, m := time.Now(), o.meters[meterKey{p.Set, p.To}]
	if m == nil {
		m = &meter{shown: now, measured: now, done: p.Done}
		if o.meters == nil {
			o.meters = map[meterKey]*meter{}
		}
		o.meters[meterKey{p.Set, p.To}] = m
	}
	status := m.describe(p, now)
	if m.status.Store(&status); o.terminal {
		if m.bar == nil {
			m.bar = o.addBar(p.Name, m)
		}
		m.bar.SetTotal(max(p.Total, 1), false)
		m.bar.SetCurrent(min(p.Done, p.Total))
	} else if now.Sub(m.shown) >= plainInterval {
		m.shown = now
		o.say(fmt.Sprintf("%q: %s", p.Name, status))
	}
}

func (m *meter) describe(p transport.Progress, now time.Time) string {
	if elapsed := now.Sub(m.measured); elapsed >= time.Second/2 {
		m.rate = ", " + units.Rate(8*float64(max(p.Done-m.done, 0))/elapsed.Seconds())
		m.measured, m.done = now, p.Done
	}
	status := fmt.Sprintf("%d%% of %s%s", 100*p.Done/max(p.Total, 1), units.Size(p.Total), m.rate)
	if p.Total == 0 { // it has no known end
		status = units.Size(p.Done) + m.rate
	}
	if p.Loss > 0 {
		status += ", " + units.Share(p.Loss) + " lost"
	}
	if p.Left >= 0 {
		status += fmt.Sprintf(", %v left", p.Left.Round(time.Second))
	}
	return status
}

func (o *output) addBar(name string, m *meter) *mpb.Bar {
	if o.bars == nil {
		o.bars = mpb.New(mpb.WithOutput(o.stderr))
	}
	return o.bars.AddBar(0,
		mpb.PrependDecorators(decor.Name(fmt.Sprintf("%.20s", escape(name)))),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return *m.status.Load() })))
}

func (p *progress) endProgress(key meterKey) {
	if m := p.meters[key]; m != nil && m.bar != nil {
		m.bar.Abort(true)
	}
	if delete(p.meters, key); len(p.meters) == 0 && p.bars != nil {
		p.bars.Wait()
		p.bars = nil
	}
}

func (p *progress) stopProgress() {
	for key := range p.meters {
		p.endProgress(key)
	}
}
