package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// outcomes are what became of a session's transfers.
type outcomes struct {
	ended, completed int
	failures         map[packetio.SetID]error // of those not completed since
	first            time.Time
	final            bool // no more transfers are taken
}

const maxFailures = 1024

func (o *outcomes) add(set packetio.SetID, failure error, now time.Time) {
	if o.ended++; o.ended == 1 {
		o.first = now
	}
	if delete(o.failures, set); failure == nil {
		o.completed++
	} else if len(o.failures) < maxFailures {
		o.failures[set] = failure
	}
}

func (o *outcomes) worst() error {
	failures := slices.Collect(maps.Values(o.failures))
	if slices.Contains(failures, ErrRefused) {
		return ErrRefused
	}
	return cmp.Or(failures...)
}

// satisfied reports whether the one transfer that was wanted has ended. A failure
// does not count while another transfer gets on, or may be about to start:
// anyone can cause one.
func (s *session) satisfied() bool {
	o := &s.outcomes
	if s.once() && !o.final && o.ended > 0 {
		o.final = o.completed > 0 || len(s.pipes) == 0 && s.now.Sub(o.first) >= finalGrace &&
			!slices.ContainsFunc(s.transfers, func(t *incoming) bool { return t.delivering || t.getsOn(s.now) })
	}
	return o.final
}

// conclude takes a transfer back from the deliverer.
func (s *session) conclude(job delivery) {
	t := job.incoming
	t.delivering = false
	complete, _ := job.outcome.(Complete)
	incomplete, isShort := job.outcome.(Incomplete)
	switch {
	case job.outcome == nil && (job.err == nil || errors.Is(job.err, context.Canceled) || s.stopping):
		t.unsaved = true // it needs more after all
	case job.outcome == nil:
		s.refuseIf(t, job.err)
	case t.piece != "":
		if t.worthless = true; !s.refuseIf(t, s.takePiece(t, t.piece, complete)) {
			s.end(t, nil, "")
		}
	case t.announcement.Piece != body.NoPiece:
		s.breakPipe(t, brokenPiece{incomplete.BlocksMissing, t.refusal})
		s.end(t, job.err, t.refusal)
	default:
		if t.worthless = isShort && t.isMostlyClaim(); t.worthless {
			incomplete.Staging, incomplete.Ticket = "", ""
			job.outcome = incomplete
		}
		s.end(t, job.err, t.refusal)
		s.outcomes.add(t.id, job.err, s.now)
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
	if err == nil {
		return false
	}
	if err = s.explainFullDisk(t, err); s.pipes[t.announcement.Run] != nil && t.announcement.Piece != body.NoPiece {
		s.breakPipe(t, brokenPiece{refusal: err.Error()})
	} else {
		s.outcomes.add(t.id, ErrRefused, s.now)
		s.emit(Refused{Set: t.id, Message: fmt.Sprintf("cannot receive %q: %v", t.announcement.Label, err), Err: err})
	}
	s.end(t, ErrRefused, err.Error())
	return true
}

// end closes a transfer. An incomplete one may go on if it only seemed to be
// over, so its runs count as ended only if they said so.
func (s *session) end(t *incoming, failure error, refusal string) {
	for id, r := range t.runs {
		if r.final || !errors.Is(failure, ErrIncomplete) {
			s.ended.add(id, ending{failure, refusal})
		}
	}
	s.ended.add(runID{set: t.id}, ending{}) // for tidyUp
	if t.index != nil {
		s.ended.add(runID{set: t.index.tie.Set}, ending{})
	}
	s.close(t)
}

func (s *session) close(t *incoming) {
	s.unlink(t)
	s.transfers = slices.DeleteFunc(s.transfers, func(other *incoming) bool { return other == t })
	area := t.area
	if t.area = nil; area == nil {
		return
	}
	release := area.Close
	if t.worthless {
		release = area.Remove
	}
	if err := release(); err != nil {
		s.unrecorded = err
		s.emit(Warning{Message: fmt.Sprintf("cannot record the progress of %q: %v", t.announcement.Label, err)})
	}
}

// status tells a sender what became of its run.
func (s *session) status(id runID) (_ body.Status, refusal string) {
	end, ended := s.ended.get(id)
	if whole, over := s.ended.get(pipeRun(id.run)); over && whole.failure != nil {
		return body.Refused, whole.refusal
	}
	switch p := s.pipes[id.run]; {
	case ended && end.failure == nil && p != nil && id.sequence >= p.next:
		return body.Busy, ""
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

// recent remembers the last few thousand runs that were asked about.
type recent struct{ newer, older map[runID]ending }

func (r *recent) get(id runID) (e ending, ok bool) {
	if e, ok = r.newer[id]; !ok {
		if e, ok = r.older[id]; ok {
			r.add(id, e)
		}
	}
	return e, ok
}

func (r *recent) add(id runID, e ending) {
	if r.newer == nil || len(r.newer) >= 4096 {
		r.newer, r.older = map[runID]ending{}, r.newer
	}
	r.newer[id] = e
}

func (r *recent) forget(id runID) {
	delete(r.newer, id)
	delete(r.older, id)
}
