package imaging

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// While nothing is wanted, the question is asked again after such a part of the time that this has
// lasted, within bounds. A receiver takes a silence of some seconds for the end of the image.
const (
	pausePart                   = 8
	shortestPause, longestPause = 10 * time.Millisecond, 500 * time.Millisecond
)

// A server sends a destination's receivers the extents that they lack. It asks with the list, which
// costs one announcement where all have that, and the answers say how each image stands.
type server struct {
	series  *Series
	account *account
	room    *room
	counts  bool

	from     int // where to look for wanted extents
	groups   int // that are handed out
	isAsking bool
	askAfter time.Time
	lastSent time.Time // when a group ended
	// hasJustAsked keeps receivers that get no list from holding up the others.
	hasJustAsked bool
	failure      error
}

func newServer(s *Series, a *account, counts bool) *server {
	a.room = newRoom(a)
	return &server{series: s, account: a, room: a.room, counts: counts, lastSent: time.Now()}
}

func (s *server) next() (series.Transfer, bool) {
	if !s.isAsking && !s.hasJustAsked && s.room.awaitsList() {
		return s.ask(), true
	}
	extents := s.room.takeGroup(s.from)
	if len(extents) == 0 && s.groups == 0 {
		extents = s.room.takeGroup(0)
	}
	switch {
	case len(extents) > 0:
		return s.send(extents), true
	case s.isAsking || time.Now().Before(s.askAfter):
		return series.Transfer{}, false
	}
	return s.ask(), true
}

func (s *server) ask() series.Transfer {
	s.isAsking = true
	s.hasJustAsked = true
	asked := time.Now()
	t := s.series.list(s.account)
	// A question that nobody hears is asked anew before it times out: the server is the judge of that.
	isUnheard := func() bool {
		since := later(asked, later(s.lastSent, s.room.lastHeard()))
		return s.groups == 0 && time.Since(since) >= s.series.options.Patience/2
	}
	return s.track(t, isUnheard, func(error) {
		s.isAsking = false
		pause := min(max(time.Since(s.lastSent)/pausePart, shortestPause), longestPause)
		s.askAfter = time.Now().Add(pause)
		time.AfterFunc(pause, func() { parallel.Notify(s.series.news) })
	})
}

func (s *server) send(extents []int) series.Transfer {
	s.groups++
	s.hasJustAsked = false
	s.from = extents[len(extents)-1] + 1
	never := func() bool { return false }
	return s.track(s.series.group(s.account, extents), never, func(err error) {
		s.groups--
		s.lastSent = time.Now()
		s.room.forget(extents) // an answer from before it may have named them again
		if err == nil || confirm.IsPartial(err) {
			s.account.noteGroup(s.series.filled(extents))
		}
	})
}

func (s *server) track(t series.Transfer, isStale func() bool, done func(error)) series.Transfer {
	t.OnAnswer = s.room.noteAnswer
	t.Pressure = func() confirm.Pressure { return confirm.Queued } // a straggler says later what it has missed
	t.IsWithdrawn = func() bool {
		isOver, _ := s.ended()
		return isOver || isStale()
	}
	t.Done = func(err error) {
		done(err)
		isEndless := s.series.options.Rounds < 0
		switch {
		case err == nil || confirm.IsPartial(err) || errors.Is(err, context.Canceled) || s.failure != nil:
		case isEndless && (errors.Is(err, report.ErrUnconfirmed) || errors.Is(err, report.ErrRefused)):
		default:
			s.failure = s.explain(err)
		}
	}
	return t
}

// explain puts the image's confirmations in place of those of one of its transfers.
func (s *server) explain(err error) error {
	unconfirmed, ok := errors.AsType[*confirm.UnconfirmedError](err)
	if !ok {
		return err
	}
	causes := strings.TrimPrefix(err.Error(), unconfirmed.Error())
	return fmt.Errorf("%w%s", s.shortfall(), causes)
}

// peers are the servers whose receivers are counted together with this one's.
func (s *server) peers() []*server {
	if s.counts {
		return s.series.servers
	}
	return []*server{s}
}

func (s *server) needed() int {
	if s.counts {
		return s.series.options.Confirm
	}
	return 1
}

// census returns the counts at this destination, and together with its peers.
func (s *server) census() (own, all census) {
	for _, peer := range s.peers() {
		all = all.plus(peer.room.census())
	}
	return s.room.census(), all
}

func (s *server) ended() (bool, error) {
	own, all := s.census()
	switch {
	case own.done > 0 && all.done >= s.needed():
		return true, nil
	case s.failure != nil:
		return true, s.failure
	case s.groups > 0 || s.series.options.Rounds < 0:
		return false, nil
	}

	progressed := own.progressed
	if own.done > 0 {
		progressed = all.progressed
	}
	idle := time.Since(later(progressed, s.lastSent))
	haveAllSpoken := all.done+all.refused >= s.needed() && all.atWork == 0
	switch {
	case haveAllSpoken && all.refusal != nil && idle >= timing.AfterRefusal:
		s.failure = all.refusal
	case idle >= s.series.options.Patience:
		s.failure = s.shortfall()
	}
	return s.failure != nil, s.failure
}

func (s *server) shortfall() *confirm.UnconfirmedError {
	own, all := s.census()
	e := &confirm.UnconfirmedError{
		Confirmed:      all.done,
		Needed:         s.needed(),
		IsOneOfSeveral: len(s.peers()) > 1,
		Waited:         s.series.options.Patience,
		Stragglers:     s.room.stragglers(),
		HasRefusal:     own.refused > 0,
	}
	e.Absent = max(e.Needed-all.done-all.refused-all.atWork, 0)
	return e
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
