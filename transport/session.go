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

// A session is one call of Receive. These goroutines do its work:
//
//	intake     reads the link into a queue
//	session    checks packets, stages their blocks and keeps time
//	deliverer  decodes, verifies, saves and places one transfer after another
//	outlet     one for each pipe, while it has a piece to write
type session struct {
	*deliverer
	intake  *intake
	orphans orphans
	answers *answerer
	monitor monitor
	now     time.Time

	transfers []*incoming                  // in the order in which they began
	bySet     map[packetio.SetID]*incoming // their own sets and their index sets
	ended     recent                       // runs that need nothing more
	toDeliver chan delivery
	delivered chan delivery

	pipes   map[uint64]*pipe // by their runs
	writer  *pipe            // the one that has begun to use the Writer
	written chan written

	lastHeard, lastCheckpoint time.Time
	datagrams                 int64
	outcomes                  outcomes
	unrecorded                error // why progress could not be kept
	stopping                  bool
}

const checkpointInterval = 800 * time.Millisecond

func newSession(d *deliverer, in *intake) *session {
	now := time.Now()
	return &session{
		deliverer: d, intake: in, answers: newAnswerer(d, in.listener), orphans: orphans{limit: d.waitingRoom()},
		now: now, lastHeard: now, lastCheckpoint: now, monitor: monitor{emit: d.emit, started: now, heard: now, runs: map[uint64]*followed{}},
		bySet: map[packetio.SetID]*incoming{}, outcomes: outcomes{failures: map[packetio.SetID]error{}},
		toDeliver: make(chan delivery, 2*maxTransfers), delivered: make(chan delivery, 2*maxTransfers),
		pipes: map[uint64]*pipe{}, written: make(chan written, maxPipes),
	}
}

func (s *session) run(ctx context.Context) error {
	work, cancel := context.WithCancel(ctx)
	go func() {
		defer close(s.delivered)
		for job := range s.toDeliver {
			job.outcome, job.err = s.finish(work, job.incoming, job.last)
			s.delivered <- job
		}
	}()
	err := s.loop(work)
	cancel()
	close(s.toDeliver)
	s.stopping, s.unrecorded = true, nil
	for job := range s.delivered {
		s.conclude(job)
	}
	s.stopPipes()
	for _, t := range slices.Clone(s.transfers) {
		if t.worthless = t.isMostlyClaim(); t.area != nil && !t.worthless && s.Writer == nil {
			s.emit(Warning{Message: fmt.Sprintf("%q is unfinished; its blocks stay in %q", t.announcement.Label, t.area.Location())})
		}
		s.close(t)
	}
	return cmp.Or(s.unrecorded, err)
}

// stopPipes does not wait for a Writer, which nothing can interrupt.
func (s *session) stopPipes() {
	for s.Writer == nil && slices.ContainsFunc(slices.Collect(maps.Values(s.pipes)), func(p *pipe) bool { return p.writing }) {
		s.wrote(<-s.written)
	}
	for _, p := range s.pipes {
		if p.writing {
			_ = p.area.Remove() // it is being given up
		} else if p.area != nil {
			s.cutOff(p, "the receiver was stopped")
		}
	}
}

var errTimedOut = errors.New("timed out")

func (s *session) loop(ctx context.Context) error {
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	var ended error // why no more packets are taken
	for lastTick := s.now; ctx.Err() == nil && s.goesOn(ended != nil); {
		ready := s.intake.ready
		if ended != nil || s.intake.waits && s.isBusy() {
			ready = nil
		}
		select {
		case <-ctx.Done():
		case <-ready:
			_, ended = s.takePackets()
		case job := <-s.delivered:
			s.now = time.Now()
			s.conclude(job)
		case w := <-s.written:
			s.now = time.Now()
			s.wrote(w)
		case <-s.answers.timer.C:
			s.now = time.Now()
		case <-ticker.C:
			// After a stall, what came meanwhile may still be in the socket.
			behind := time.Since(lastTick) > 5*progressInterval || ended == nil && ready == nil
			if lastTick, s.now = time.Now(), time.Now(); ready != nil {
				var more bool
				more, ended = s.takePackets()
				behind = behind || more
			}
			s.tick(behind)
			if ended == nil && !behind && s.Timeout > 0 && s.now.Sub(s.lastHeard) >= s.Timeout && !s.isDelivering() {
				ended = errTimedOut
			}
		}
		s.startDeliveries(func(*incoming) bool { return ended != nil })
		s.advancePipes(ctx, ended != nil)
		s.answers.send(s.now, s.status)
	}
	return s.result(ctx, ended)
}

func (s *session) goesOn(linkEnded bool) bool {
	if s.satisfied() {
		return !linkEnded && s.answers.linger(s.now)
	}
	return !linkEnded || len(s.transfers)+len(s.pipes) > 0
}

// isBusy reports whether a link that can wait should.
func (s *session) isBusy() bool {
	const fewWaiting = 4
	for _, p := range s.pipes {
		if p.writing && len(p.ready) >= fewWaiting {
			return true
		}
	}
	return len(s.toDeliver) >= fewWaiting
}

func (s *session) result(ctx context.Context, ended error) error {
	switch {
	case ctx.Err() != nil && !s.satisfied():
		return ctx.Err()
	case s.once() && s.outcomes.completed > 0:
		return nil
	case ended != nil && !errors.Is(ended, errTimedOut) && !errors.Is(ended, io.EOF):
		return fmt.Errorf("cannot read from %s: %w", s.intake.URL, ended)
	case s.outcomes.ended == 0 && errors.Is(ended, errTimedOut):
		return &SilenceError{s.intake.Listening, s.intake.multicast, s.Timeout, s.datagrams}
	case s.outcomes.ended == 0:
		return &SilenceError{Listening: s.intake.Listening, Datagrams: s.datagrams}
	}
	return s.outcomes.worst()
}

func (s *session) takePackets() (more bool, ended error) {
	s.now = time.Now()
	taking := !s.satisfied()
	datagrams, more, ended := s.intake.take(func(p packetio.Packet, from net.Addr) {
		if s.monitor.hear(s.now); s.Name == "" || s.bySet[p.Set()] != nil {
			s.lastHeard = s.now
		}
		switch kind := p.Type(); {
		case kind == body.TypeReceipt:
			s.answers.receipt(p)
		case !taking:
		case kind == body.TypeHeartbeat:
			s.heartbeat(p)
		default:
			if kind == body.TypeAnnouncement && s.bySet[p.Set()] == nil {
				s.awaitRoom()
			}
			s.dispatch(p)
		}
		if p.Type() == body.TypeAnnouncement {
			s.answers.question(p, from, s.bySet[p.Set()], s.now)
		}
	})
	s.datagrams += int64(datagrams)
	return more, ended
}

// awaitRoom finishes the transfers that are whole, so that they take no place from a newcomer.
func (s *session) awaitRoom() {
	if len(s.transfers) < maxTransfers {
		return
	}
	s.startDeliveries(func(*incoming) bool { return false })
	for len(s.transfers) >= maxTransfers && s.isDelivering() {
		s.conclude(<-s.delivered)
	}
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
		if t.blocks > 0 && t.announcement.Piece == body.NoPiece {
			s.emit(t.progress(s.now))
		}
		if checkpoint && t.unsaved && t.area != nil {
			started, err := t.area.StartCheckpoint()
			t.unsaved = !started
			s.refuseIf(t, err)
		}
	}
	if checkpoint && len(s.transfers) == 0 {
		s.tidyUp()
	}
	for _, p := range s.pipes {
		if p.taken > 0 {
			s.emit(Progress{Set: p.total.Set, Name: p.label, Done: p.taken, Loss: p.total.share(), Left: -1})
		}
	}
	if !behind && !s.intake.waits && s.monitor.check(s.now) && s.intake.socket != nil {
		s.intake.socket.Rejoin()
	}
	s.startDeliveries(func(t *incoming) bool { return !behind && t.over(s.now, s.intake.waits, s.pipePatience()) })
}

// tidyUp lets go of memory on a link that has fallen quiet.
func (s *session) tidyUp() {
	const forgottenAfter = 10 * time.Minute
	if silence := s.now.Sub(s.monitor.heard); silence >= grace {
		s.intake.shrink()
		s.orphans.remove(func(set packetio.SetID) bool {
			_, wasReceived := s.ended.get(runID{set: set})
			return wasReceived || silence >= forgottenAfter
		})
	}
}

// dispatch gives a packet to its transfer, or keeps it until there is one.
func (s *session) dispatch(p packetio.Packet) {
	t := s.bySet[p.Set()]
	switch kind := p.Type(); {
	case kind == body.TypeAnnouncement:
		s.announced(t, p)
	case t != nil && t.delivering && isBlock(p) && s.orphans.hasHalf(p.Set()): // most likely it is not needed
	case t == nil || t.delivering:
		s.orphans.add(p)
	case isBlock(p):
		stage := t.stageOf(p.Set())
		if stage == nil {
			s.orphans.add(p)
			return
		}
		t.heard, t.unsaved = s.now, true
		t.datagrams, t.blocks = t.datagrams+1, t.blocks+1
		s.refuseIf(t, stage.Add(p))
	case kind == body.TypeSignature:
		t.takeSignature(p, s.signers)
	case inputset.Describes(kind):
		index := t.index
		if t.describe(p); t.index != index {
			if s.relink(t); t.index != nil {
				s.adopt(t.index.tie.Set)
			}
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
	opened, err := t.openStages(s.stagingDir(), s.limits())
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

// startDeliveries hands over the transfers that have enough, or are over.
func (s *session) startDeliveries(over func(*incoming) bool) {
	for _, t := range slices.Clone(s.transfers) {
		if t.delivering || s.satisfied() {
			continue
		}
		if solvable, err := s.solvable(t); !s.refuseIf(t, err) && (solvable || over(t)) {
			s.deliver(t, over(t))
		}
	}
}

func (s *session) deliver(t *incoming, last bool) {
	if t.delivering = true; s.isLarge(t) {
		s.intake.shrink()
	}
	s.toDeliver <- delivery{incoming: t, last: last}
}
