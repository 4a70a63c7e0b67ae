package transport

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/packetio"
)

const (
	maxTransfers = 64
	// A transfer with fewer blocks than this has shown nothing that junk could not.
	provenBlocks = 64
	// blocksPerByte is how many blocks a byte of memory keeps track of, at the worst.
	blocksPerByte = 2
	// A claim of up to smallClaim blocks is always taken at its word, and of larger
	// ones, mostUnproven at a time.
	smallClaim, mostUnproven = 4 * provenBlocks, 2
)

// wanted reports whether an announcement or a heartbeat concerns this receiver.
func (s *session) wanted(a body.Announcement) bool { return s.Name == "" || a.Label == s.Name }

// heartbeat takes the news of a series between its transfers.
func (s *session) heartbeat(p packetio.Packet) {
	a, err := body.ParseAnnouncement(p)
	if err != nil || !s.wanted(a) || !s.trustsSigner(runID{run: a.Run}, a) {
		return
	}
	s.lastHeard = s.now
	if s.follow(a, false) && a.Piece != body.NoPiece && s.pipes[a.Run] != nil {
		s.pipes[a.Run].ended = s.pipes[a.Run].ended || a.Left == 0
	}
}

// follow notes how far a run has come, and reports whether more of it can be used.
func (s *session) follow(a body.Announcement, isTransfer bool) bool {
	s.monitor.follow(a, isTransfer, s.now)
	for _, t := range s.transfers {
		if a.Age > 0 && !t.delivering {
			t.closeBefore(a.Run, a.Sequence-a.Open, s.now)
		}
	}
	if a.Piece == body.NoPiece {
		return true
	}
	_, over := s.ended.get(pipeRun(a.Run))
	return !over && s.pipeOf(a) != nil
}

// announced starts a transfer, or brings t up to date.
func (s *session) announced(t *incoming, p packetio.Packet) {
	a, err := body.ParseAnnouncement(p)
	id := runID{p.Set(), a.Run, a.Sequence}
	if err != nil && !errors.Is(err, body.ErrTooNew) || t != nil && t.id != p.Set() {
		return
	}
	end, hasEnded := s.ended.get(id)
	if s.wanted(a) {
		s.lastHeard = s.now
	}
	switch {
	case !s.wanted(a) || !s.trustsSigner(id, a) || !s.follow(a, true) || hasEnded && !errors.Is(end.failure, errTurnedAway):
		if t == nil { // what came since the last one belonged to that run, too
			s.orphans.claim(p.Set())
		}
		return
	case t != nil && t.delivering:
		s.orphans.add(p)
		return
	case t != nil && err == nil && p.Dialect() == t.catalog.Dialect && !t.contradicts(a):
		s.hear(t, id, a, p)
	case t != nil && (err != nil || t.data != nil):
		return // a stranger's, which must not end a transfer that is under way
	default:
		if t != nil { // it has nothing but its claim, so it may be the stranger's
			s.close(t)
		}
		if t = s.admit(id, a, p, err); t == nil {
			return
		}
	}
	t.countLosses(s.intake.drops())
}

func (s *session) hear(t *incoming, id runID, a body.Announcement, p packetio.Packet) {
	t.heard = s.now
	t.datagrams++
	t.announce(id, a, p, s.monitor.started, s.now)
}

// admit starts a transfer, unless its claims are refused or it has to wait.
func (s *session) admit(id runID, a body.Announcement, p packetio.Packet, unreadable error) *incoming {
	t := newIncoming(p, s.intake.drops(), s.MaxFiles)
	s.hear(t, id, a, p)
	needsProof := s.needsProof(a) && !staging.Exists(s.stagingDir(), t.id.String())
	err := cmp.Or(unreadable, s.checkClaims(a))
	if err == nil && needsProof {
		err = s.limits().CheckRoom(s.stagingDir(), int64(min(a.Bytes, math.MaxInt64)))
	}
	if err != nil {
		s.turnAway(t, err)
		return nil
	} else if needsProof && !s.orphans.hasBlocks(t.id, provenBlocks) || !s.makeRoom() {
		return nil
	}
	s.transfers, s.bySet[t.id] = append(s.transfers, t), t
	s.adopt(t.id)
	switch s.openStages(t); {
	case s.bySet[t.id] != t: // refused
	case t.data == nil && t.unbelievable != nil:
		s.turnAway(t, t.unbelievable)
	default:
		s.ended.forget(id)
		return t
	}
	return nil
}

// needsProof reports whether blocks must come before a claim is staged. One block
// is enough to make a large claim cost its memory, and a stream of claims would
// keep the session busy with opening and dropping them.
func (s *session) needsProof(a body.Announcement) bool {
	unproven := 0
	for _, t := range s.transfers {
		if !t.delivering && t.blocks < provenBlocks && t.announcement.Blocks > smallClaim {
			unproven++
		}
	}
	return a.Blocks/blocksPerByte > uint64(s.memory()/16) || a.Blocks > smallClaim && unproven >= mostUnproven
}

// errTurnedAway is a refusal of what a run's vital packets claim. It is not the last word:
// those may have been a stranger's, so the next ones are looked at again.
var errTurnedAway = fmt.Errorf("%w for its claims", ErrRefused)

func (s *session) turnAway(t *incoming, why error) {
	id := runID{t.id, t.announcement.Run, t.announcement.Sequence}
	if _, reported := s.ended.get(id); reported {
		s.close(t)
	} else if s.refuseIf(t, why); t.announcement.Piece == body.NoPiece {
		s.ended.add(id, ending{errTurnedAway, why.Error()})
	}
	s.orphans.claim(t.id)
}

// contradicts reports whether an announcement cannot be of the same set. A piece is sent only once.
func (t *incoming) contradicts(a body.Announcement) bool {
	known := t.announcement
	return a.Blocks != known.Blocks || a.Piece != known.Piece || a.Piece != body.NoPiece && (a.Run != known.Run || a.Sequence != known.Sequence)
}

// getsOn reports whether blocks are coming.
func (t *incoming) getsOn(now time.Time) bool { return t.blocks > 0 && now.Sub(t.heard) < grace }

// weight is about what a transfer's claims can cost in memory.
func (t *incoming) weight() int64 {
	weight := int64(t.catalog.Size())
	if t.data != nil {
		weight += t.data.Blocks / blocksPerByte
	}
	if t.index != nil && t.index.stage != nil {
		weight += t.index.stage.RecoveryLimit() / 8
	}
	return weight
}

// makeRoom drops the transfers that have shown least, until there is room for
// another. If all are getting on, the newcomer must wait for its next announcement.
func (s *session) makeRoom() bool {
	for {
		var (
			weakest  *incoming
			unproven int64
		)
		for _, t := range s.transfers {
			if t.delivering || t.blocks >= provenBlocks && t.getsOn(s.now) {
				continue
			}
			if t.blocks < provenBlocks {
				unproven += t.weight()
			}
			if weakest == nil || t.isWeakerThan(weakest, s.now) {
				weakest = t
			}
		}
		if len(s.transfers) < maxTransfers && unproven <= s.memory()/16 {
			return true
		} else if weakest == nil {
			return false
		}
		s.evict(weakest)
		if slices.Contains(s.transfers, weakest) { // it leaves when its delivery is done
			return len(s.transfers) < 2*maxTransfers
		}
	}
}

func (t *incoming) isWeakerThan(other *incoming, now time.Time) bool {
	strength := func(t *incoming) int64 {
		if t.getsOn(now) {
			return t.blocks
		}
		return min(t.blocks, 1)
	}
	return cmp.Or(cmp.Compare(strength(t), strength(other)), t.heard.Compare(other.heard)) < 0
}

// evict ends a transfer early. It is reported and kept unless it has next to nothing.
func (s *session) evict(t *incoming) {
	if t.data != nil && !t.isMostlyClaim() {
		s.deliver(t, true)
		return
	}
	if t.worthless = true; t.blocks > 0 {
		s.emit(Refused{Set: t.id, Message: fmt.Sprintf("dropped %q: too many transfers are under way, and it had brought least", t.announcement.Label)})
	}
	s.close(t)
}

// isMostlyClaim reports whether what is staged is not worth its bookkeeping.
func (t *incoming) isMostlyClaim() bool {
	if t.data == nil {
		return false
	}
	needed, _ := t.data.Deficit()
	held := t.data.Blocks - needed
	return held < provenBlocks && held*1000 < t.data.Blocks
}
