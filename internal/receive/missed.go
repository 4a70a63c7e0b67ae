package receive

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/units"
)

const (
	// maxMisses bounds the gaps that wait for their names, and maxMissBytes the names
	// of each, counted as on the wire. Our sender repeats a quarter of that.
	maxMisses    = 32
	maxMissBytes = 64 << 10
	// namesInMessage is how many files a message names. The event has them all.
	namesInMessage = 5
)

// misses holds the outcome of each gap back until the sender has repeated the names
// of its files, or has had time to. Each gap leaves through report, once.
type misses struct {
	emit    report.Emitter
	signers signing.Trust // nil if names need no signature
	waiting []*miss       // oldest first
}

// A miss is a gap, and what has been heard of its files.
type miss struct {
	gap     gap
	run     uint64
	outcome report.Missed
	until   time.Time
	batches map[uint64]*missedBatch
	bytes   int
}

type missedBatch struct {
	files int64
	paths map[string]bool
}

// add takes the outcome of a gap that a claim has shown.
func (ms *misses) add(c transfer.Claim, g gap, outcome report.Missed, now time.Time) {
	if c.IsPiece() { // it has no name
		ms.emit(outcome)
		return
	}
	if len(ms.waiting) == maxMisses {
		oldest := ms.waiting[0]
		ms.report(func(m *miss) bool { return m == oldest })
	}
	ms.waiting = append(ms.waiting, &miss{
		gap:     g,
		run:     c.Run,
		outcome: outcome,
		until:   now.Add(namesPatienceFor(c)),
		batches: map[uint64]*missedBatch{},
	})
}

// hear takes the names in a heartbeat, if it has any and they are waited for.
func (ms *misses) hear(c transfer.Claim) {
	if c.Recent == "" || !slices.ContainsFunc(ms.waiting, func(m *miss) bool { return m.run == c.Run }) {
		return
	}
	recent, err := body.ParseRecent(c.Recent)
	if err != nil || ms.signers != nil && !ms.signers.VouchesFor([]byte(c.Signer), c.Run, recent) {
		return
	}
	for _, m := range ms.waiting {
		for _, b := range recent.Batches {
			if m.run == c.Run && m.gap.has(b.Sequence) {
				m.learn(b)
			}
		}
	}
	ms.report((*miss).isAllNamed)
}

// reportDue stops waiting for the names that should have come by now.
func (ms *misses) reportDue(now time.Time) {
	ms.report(func(m *miss) bool { return !now.Before(m.until) })
}

func (ms *misses) reportAll() { ms.report(func(*miss) bool { return true }) }

func (ms *misses) report(isChosen func(*miss) bool) {
	var rest []*miss
	for _, m := range ms.waiting {
		if isChosen(m) {
			ms.emit(m.namedOutcome())
		} else {
			rest = append(rest, m)
		}
	}
	ms.waiting = rest
}

func (m *miss) learn(heard body.Batch) {
	b := m.batches[heard.Sequence]
	if b == nil {
		if m.bytes >= maxMissBytes {
			return
		}
		b = &missedBatch{files: int64(heard.Files), paths: map[string]bool{}}
		m.batches[heard.Sequence] = b
		m.bytes += body.BatchOverhead
	}
	for _, path := range heard.Paths {
		if !b.paths[path] && !b.isAllNamed() && m.bytes < maxMissBytes {
			b.paths[path] = true
			m.bytes += body.PathOverhead + len(path)
		}
	}
}

func (b *missedBatch) isAllNamed() bool { return int64(len(b.paths)) == b.files }

func (m *miss) isAllNamed() bool {
	if int64(len(m.batches)) < m.gap.count() {
		return false
	}
	for _, b := range m.batches {
		if !b.isAllNamed() {
			return false
		}
	}
	return true
}

// namedOutcome adds to the outcome what is known of the files.
func (m *miss) namedOutcome() report.Missed {
	if len(m.batches) == 0 {
		return m.outcome
	}
	files := &report.MissedFiles{Partial: !m.isAllNamed()}
	for _, b := range m.batches {
		files.Count += b.files
		files.Paths = slices.AppendSeq(files.Paths, maps.Keys(b.paths))
	}
	slices.Sort(files.Paths)
	files.Paths = slices.Compact(files.Paths) // a file that has changed is in several batches

	outcome := m.outcome
	outcome.Files = files
	outcome.Message += describeMissed(files)
	return outcome
}

func describeMissed(files *report.MissedFiles) string {
	text := "; send again"
	if files.Partial {
		text = fmt.Sprintf("; the list is partial, with %d of at least %s", len(files.Paths), units.Count(files.Count, "file"))
	}
	var quoted []string
	for _, path := range files.Paths[:min(len(files.Paths), namesInMessage)] {
		quoted = append(quoted, strconv.Quote(path))
	}
	if quoted != nil {
		text += ": " + strings.Join(quoted, ", ")
	}
	if more := len(files.Paths) - len(quoted); more > 0 {
		text += fmt.Sprintf(" and %d more", more)
	}
	return text
}
