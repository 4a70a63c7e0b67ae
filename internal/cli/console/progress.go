package console

import (
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

const (
	lineInterval = 5 * time.Second // between lines of progress, where there are no bars
	rateInterval = time.Second / 2 // over which a rate is measured
	staleAfter   = time.Minute     // without progress, as when a send has failed
)

// Progress shows a transfer under way: as a bar on a terminal, and now and then as
// a line elsewhere. None of it queues up behind a reader that has stalled.
func (c *Console) Progress(p transport.Progress) {
	if c.eventsOnly() {
		return
	}
	status, lineIsDue := c.meters.update(p, time.Now())
	switch {
	case c.showsBars:
		c.stderr.Invalidate()
	case lineIsDue && c.stderr.Idle():
		if summary := c.rooms.snapshot(p.To).summary(); summary != "" {
			status += "; " + summary
		}
		if c.NamesDestinations {
			c.Sayf("%q to %s: %s", p.Name, p.To, status)
		} else {
			c.Sayf("%q: %s", p.Name, status)
		}
	}
}

// EndProgress forgets a transfer. At a receiver it has no destination.
func (c *Console) EndProgress(set packetio.SetID, destination string) {
	c.meters.remove(meterKey{set: set, destination: destination})
	if c.showsBars {
		c.stderr.Invalidate()
	}
}

type meterKey struct {
	set         packetio.SetID
	destination string
}

// A meter is the latest progress of one transfer.
type meter struct {
	latest   transport.Progress
	updated  time.Time
	lastLine time.Time

	rate         string // empty until it is known
	measuredAt   time.Time
	measuredDone int64
}

func (m meter) status() string {
	p := m.latest
	status := units.Size(p.Done)
	if p.Total > 0 { // or it has no known end
		status = fmt.Sprintf("%d%% of %s", 100*p.Done/p.Total, units.Size(p.Total))
	}
	if m.rate != "" {
		status += ", " + m.rate
	}
	if p.Loss > 0 {
		status += ", " + units.Share(p.Loss) + " lost"
	}
	if p.Left >= 0 {
		status += fmt.Sprintf(", %v left", p.Left.Round(time.Second))
	}
	return status
}

// meters are the transfers under way. Nothing is written while their lock is held.
type meters struct {
	mu  sync.Mutex
	all map[meterKey]meter
}

func (ms *meters) update(p transport.Progress, now time.Time) (status string, lineIsDue bool) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	key := meterKey{set: p.Set, destination: p.To}
	m, known := ms.all[key]
	if !known {
		maps.DeleteFunc(ms.all, func(_ meterKey, old meter) bool { return now.Sub(old.updated) > staleAfter })
		m = meter{lastLine: now, measuredAt: now, measuredDone: p.Done}
	}
	m.latest = p
	m.updated = now
	if elapsed := now.Sub(m.measuredAt); elapsed >= rateInterval {
		m.rate = units.Rate(8 * float64(max(p.Done-m.measuredDone, 0)) / elapsed.Seconds())
		m.measuredAt = now
		m.measuredDone = p.Done
	}
	lineIsDue = now.Sub(m.lastLine) >= lineInterval
	if lineIsDue {
		m.lastLine = now
	}
	ms.all[key] = m
	return m.status(), lineIsDue
}

func (ms *meters) remove(key meterKey) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	delete(ms.all, key)
}

func (ms *meters) clear() {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	clear(ms.all)
}

func (ms *meters) snapshot() map[meterKey]meter {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return maps.Clone(ms.all)
}
