package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A session is one call of Receive. Three goroutines do its work:
//
//	intake     reads the link into a queue
//	session    checks packets, stages their blocks and keeps time
//	deliverer  decodes, verifies, saves and places one transfer after another
type session struct {
	*deliverer
	intake  *intake
	orphans orphans
	answers *answerer
	now     time.Time

	transfers []*incoming                  // in the order in which they began
	bySet     map[packetio.SetID]*incoming // their own sets and their index sets
	ended     recent                       // runs that need nothing more

	toDeliver chan delivery
	delivered chan delivery

	lastHeard, lastCheckpoint time.Time
	datagrams                 int64
	outcomes                  int                      // transfers that ended
	failures                  map[packetio.SetID]error // of those not completed since
	stopping                  bool
}

const (
	maxTransfers       = 64
	maxFailures        = 1024
	checkpointInterval = 800 * time.Millisecond
)

func newSession(d *deliverer, in *intake) *session {
	now := time.Now()
	return &session{
		deliverer: d, intake: in, answers: newAnswerer(d, in.listener), orphans: orphans{limit: max(d.memory()/16, 2<<20)}, now: now, lastHeard: now, lastCheckpoint: now,
		bySet: map[packetio.SetID]*incoming{}, failures: map[packetio.SetID]error{},
		toDeliver: make(chan delivery, maxTransfers), delivered: make(chan delivery, maxTransfers),
	}
}

func (s *session) run(ctx context.Context) error {
	work, cancel := context.WithCancel(ctx)
	go func() {
		defer close(s.delivered)
		for job := range s.toDeliver {
			s.delivered <- s.deliver(work, job)
		}
	}()
	err := s.loop(ctx)
	cancel()
	close(s.toDeliver)
	for job := range s.delivered {
		s.stopping = true
		s.conclude(job)
	}
	for _, t := range slices.Clone(s.transfers) {
		if t.area != nil {
			s.emit(Warning{fmt.Sprintf("%q is unfinished; its blocks stay in %q", t.announcement.Label, t.area.Location())})
		}
		err = cmp.Or(s.close(t), err)
	}
	return err
}

func (s *session) loop(ctx context.Context) error {
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	var (
		ended    error // why no more packets are taken
		timedOut = errors.New("timed out")
		lastTick = s.now
	)
	for ctx.Err() == nil && (!s.satisfied() || s.answers.linger(s.now)) && (ended == nil || len(s.transfers) > 0) {
		ready := s.intake.ready
		if ended != nil {
			ready = nil
		}
		select {
		case <-ctx.Done():
		case <-ready:
			_, ended = s.takePackets()
		case job := <-s.delivered:
			s.now = time.Now()
			s.conclude(job)
		case <-s.answers.timer.C:
			s.now = time.Now()
		case <-ticker.C:
			// After a stall, what came meanwhile may still be in the socket.
			behind := time.Since(lastTick) > 5*progressInterval
			if lastTick = time.Now(); ended == nil {
				var more bool
				more, ended = s.takePackets()
				behind = behind || more
			}
			s.tick(behind)
			if ended == nil && !behind && s.Timeout > 0 && s.now.Sub(s.lastHeard) >= s.Timeout && !s.isDelivering() {
				ended = timedOut
			}
		}
		s.startDeliveries(func(*incoming) bool { return ended != nil })
		s.answers.send(s.now, s.status)
	}

	switch {
	case ctx.Err() != nil && !s.satisfied():
		return ctx.Err()
	case ended != nil && !errors.Is(ended, timedOut) && !errors.Is(ended, io.EOF):
		return fmt.Errorf("cannot read from %s: %w", s.intake.URL, ended)
	case s.outcomes == 0 && errors.Is(ended, timedOut):
		return &SilenceError{s.intake.Listening, s.intake.multicast, s.Timeout, s.datagrams}
	case s.outcomes == 0:
		return &SilenceError{Listening: s.intake.Listening, Datagrams: s.datagrams}
	}
	failures := slices.Collect(maps.Values(s.failures))
	if slices.Contains(failures, ErrRefused) {
		return ErrRefused
	}
	return cmp.Or(failures...)
}

// satisfied reports whether the one transfer that was wanted has ended.
func (s *session) satisfied() bool { return s.Once && s.outcomes > 0 }

func (s *session) takePackets() (more bool, ended error) {
	s.now = time.Now()
	datagrams, more, ended := s.intake.take(func(p packetio.Packet, from net.Addr) {
		if s.lastHeard = s.now; p.Type() == body.TypeReceipt {
			s.answers.receipt(p)
			return
		}
		if !s.satisfied() {
			s.dispatch(p)
		}
		if p.Type() == body.TypeAnnouncement {
			s.answers.question(p, from, s.bySet[p.Set()], s.now)
		}
	})
	s.datagrams += int64(datagrams)
	return more, ended
}

func (s *session) isDelivering() bool {
	return slices.ContainsFunc(s.transfers, func(t *incoming) bool { return t.delivering })
}

func (s *session) tick(behind bool) {
	checkpoint := s.now.Sub(s.lastCheckpoint) >= checkpointInterval
	if checkpoint {
		s.lastCheckpoint = s.now
	}
	for _, t := range slices.Clone(s.transfers) {
		if t.delivering {
			continue
		}
		s.emit(t.progress(s.now))
		if checkpoint && t.unsaved && t.area != nil {
			started, err := t.area.StartCheckpoint()
			t.unsaved = !started
			s.refuseIf(t, err)
		}
	}
	s.startDeliveries(func(t *incoming) bool { return !behind && t.over(s.now, s.intake.waits) })
}

// dispatch gives a packet to its transfer, or keeps it until there is one.
func (s *session) dispatch(p packetio.Packet) {
	t := s.bySet[p.Set()]
	switch kind := p.Type(); {
	case kind == body.TypeAnnouncement:
		s.announced(t, p)
	case t == nil || t.delivering:
		s.orphans.add(p)
	case kind == body.TypeData || kind == body.TypeRecovery:
		stage := t.stageOf(p.Set())
		if stage == nil {
			s.orphans.add(p)
			return
		}
		t.heard, t.unsaved = s.now, true
		t.datagrams++
		s.refuseIf(t, stage.Add(p))
	case inputset.Describes(kind):
		index := t.index
		err := t.describe(p)
		if t.index != index {
			s.relink(t)
		}
		if s.refuseIf(t, err) {
			return
		}
		if t.index != index && t.index != nil {
			s.adopt(t.index.tie.Set)
		}
		s.openStages(t)
	}
}

// adopt dispatches the orphans of a set again.
func (s *session) adopt(set packetio.SetID) {
	for _, p := range s.orphans.claim(set) {
		s.dispatch(p)
	}
}

func (s *session) openStages(t *incoming) {
	if s.bySet[t.id] != t { // refused meanwhile
		return
	}
	opened, err := t.openStages(s.stagingDir())
	if !s.refuseIf(t, err) {
		for _, set := range opened {
			s.adopt(set)
		}
	}
}

// relink points bySet at a transfer from the sets that it has now.
func (s *session) relink(t *incoming) {
	s.unlink(t)
	s.bySet[t.id] = t
	if t.index != nil && s.bySet[t.index.tie.Set] == nil {
		s.bySet[t.index.tie.Set] = t
	}
}

func (s *session) unlink(t *incoming) {
	maps.DeleteFunc(s.bySet, func(_ packetio.SetID, owner *incoming) bool { return owner == t })
}

func (s *session) announced(t *incoming, p packetio.Packet) {
	a, err := body.ParseAnnouncement(p)
	id := runID{p.Set(), a.Run, a.Sequence}
	_, hasEnded := s.ended.get(id)
	switch {
	case err != nil && !errors.Is(err, body.ErrTooNew) || t != nil && t.id != p.Set():
		return
	case hasEnded:
		if t == nil { // what came since the last one belonged to that run, too
			s.orphans.claim(p.Set())
		}
		return
	case t != nil && t.delivering:
		s.orphans.add(p)
		return
	}
	isNew := t == nil
	if isNew {
		t = &incoming{id: p.Set(), runs: map[runID]*run{}, catalog: inputset.NewCatalog(p), dropsBefore: s.intake.drops()}
		s.transfers, s.bySet[t.id] = append(s.transfers, t), t
		if len(s.transfers) > maxTransfers {
			err = fmt.Errorf("%d others are under way", maxTransfers)
		}
	}
	t.heard = s.now
	t.datagrams++
	t.announce(id, a, p, s.now)
	if !s.refuseIf(t, err) && isNew {
		s.adopt(t.id)
		s.openStages(t)
	}
	t.countLosses(s.intake.drops())
}

// startDeliveries hands over the transfers that have enough, or are over.
func (s *session) startDeliveries(over func(*incoming) bool) {
	for _, t := range slices.Clone(s.transfers) {
		if t.delivering || s.satisfied() {
			continue
		}
		if solvable, err := t.solvable(); !s.refuseIf(t, err) && (solvable || over(t)) {
			t.delivering = true
			s.toDeliver <- delivery{incoming: t, last: over(t)}
		}
	}
}

// conclude takes a transfer back from the deliverer.
func (s *session) conclude(job delivery) {
	t := job.incoming
	t.delivering = false
	switch {
	case job.outcome == nil && (job.err == nil || errors.Is(job.err, context.Canceled) || s.stopping):
		t.unsaved = true // it needs more after all
	case job.outcome == nil:
		s.refuseIf(t, job.err)
	default:
		s.end(t, job.err, t.refusal)
		s.emit(job.outcome)
	}
	if !s.stopping && !s.satisfied() {
		s.adopt(t.id)
		if t.index != nil {
			s.adopt(t.index.tie.Set)
		}
	}
}

// refuseIf ends a transfer if there is an error, and reports whether there was.
func (s *session) refuseIf(t *incoming, err error) bool {
	if err != nil {
		s.end(t, ErrRefused, err.Error())
		s.emit(Refused{Set: t.id, Message: fmt.Sprintf("cannot receive %q: %v", t.announcement.Label, err)})
	}
	return err != nil
}

// end records a transfer's outcome. An incomplete one may go on if it only
// seemed to be over, so its runs count as ended only if they said so.
func (s *session) end(t *incoming, failure error, refusal string) {
	s.outcomes++
	if delete(s.failures, t.id); failure != nil && len(s.failures) < maxFailures {
		s.failures[t.id] = failure
	}
	for id, r := range t.runs {
		if r.final || !errors.Is(failure, ErrIncomplete) {
			s.ended.add(id, ending{failure, refusal})
		}
	}
	if err := s.close(t); err != nil && !errors.Is(failure, ErrRefused) {
		s.emit(Warning{fmt.Sprintf("cannot record the progress of %q: %v", t.announcement.Label, err)})
	}
}

func (s *session) close(t *incoming) error {
	s.unlink(t)
	s.transfers = slices.DeleteFunc(s.transfers, func(other *incoming) bool { return other == t })
	area := t.area
	if t.area = nil; area == nil {
		return nil
	}
	return area.Close()
}

// status tells a sender what became of its run.
func (s *session) status(id runID) (_ body.Status, refusal string) {
	switch end, ended := s.ended.get(id); {
	case ended && end.failure == nil:
		return body.Confirmed, ""
	case ended && errors.Is(end.failure, ErrRefused):
		return body.Refused, end.refusal
	case s.bySet[id.set] != nil && s.bySet[id.set].delivering:
		return body.Busy, ""
	}
	return body.Receiving, ""
}

// An ending is how a run ended.
type ending struct {
	failure error
	refusal string
}

// recent remembers the last few thousand runs.
type recent struct{ newer, older map[runID]ending }

func (r *recent) get(id runID) (e ending, ok bool) {
	if e, ok = r.newer[id]; !ok {
		e, ok = r.older[id]
	}
	return e, ok
}

func (r *recent) add(id runID, e ending) {
	if r.newer == nil || len(r.newer) >= 4096 {
		r.newer, r.older = map[runID]ending{}, r.newer
	}
	r.newer[id] = e
}
