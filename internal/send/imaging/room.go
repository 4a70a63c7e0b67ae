package imaging

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/units"
)

const (
	// mostReceivers bounds what strangers can make a sender remember.
	mostReceivers = 100_000
	// A receiver's status is repeated once in statusInterval.
	statusInterval = time.Second
	// A receiver does no counted work while it syncs. After longestSync its disk is taken to hang.
	longestSync = 15 * time.Minute
)

// A room is what the receivers at one destination have said of the image. It is safe for concurrent use.
type room struct {
	account *account
	image   *image.Source

	mu        sync.Mutex
	receivers map[receiverKey]*receiver
	wanted    bitset.BitSet // the extents that some receiver lacks, and that are not handed out
	counts    census
	heard     time.Time // when a receiver that is not done last answered
	lacksList bool
}

// A receiverKey survives a receiver's restart.
type receiverKey struct {
	host  string
	place uint64
}

type receiver struct {
	status  image.Status
	isDone  bool
	refusal string
	// heard is when it last answered, and worked when that last showed a change.
	heard, worked time.Time

	// seen is how it gets on with the latest transfer, and told what was last reported.
	seen, told report.PeerStatus
	toldAt     time.Time
}

// A census counts receivers. Those at work have neither confirmed nor refused, and may have gone.
type census struct {
	done, refused, atWork int
	refusal               *confirm.RefusedError // any one
	progressed            time.Time
}

func (c census) plus(other census) census {
	return census{
		done:       c.done + other.done,
		refused:    c.refused + other.refused,
		atWork:     c.atWork + other.atWork,
		refusal:    cmp.Or(c.refusal, other.refusal),
		progressed: later(c.progressed, other.progressed),
	}
}

func (c *census) count(r *receiver, n int) {
	switch {
	case r.isDone:
		c.done += n
	case r.refusal != "":
		c.refused += n
	default:
		c.atWork += n
	}
}

func newRoom(a *account) *room {
	return &room{account: a, image: a.image, receivers: map[receiverKey]*receiver{}}
}

func (m *room) lock() (unlock func()) {
	m.mu.Lock()
	return m.mu.Unlock
}

func (m *room) noteAnswer(a body.Answer, host string) {
	if status, isDue := m.takeAnswer(a, host); isDue {
		m.account.options.Emit(status)
	}
}

func (m *room) takeAnswer(a body.Answer, host string) (_ report.PeerStatus, isDue bool) {
	defer m.lock()()
	key := receiverKey{host: host, place: a.Place}
	r := m.receivers[key]
	switch {
	case r != nil:
		m.counts.count(r, -1)
	case len(m.receivers) == mostReceivers:
		return report.PeerStatus{}, false
	default:
		r = new(receiver)
		m.receivers[key] = r
	}
	defer m.counts.count(r, +1)

	r.heard = time.Now()
	if hasProgressed := m.update(r, a, host); hasProgressed {
		m.counts.progressed = r.heard
	}
	if !r.isDone && r.refusal == "" {
		m.heard = r.heard
	}
	if r.seen.State == report.PeerSilent || r.seen.State == report.PeerLeftBehind {
		r.seen = report.PeerStatus{}
	}
	return m.statusOf(key, r)
}

// update takes an answer. While a transfer is not confirmed, its own ledger judges the progress.
func (m *room) update(r *receiver, a body.Answer, host string) (hasProgressed bool) {
	if a.Status == body.Refused {
		isNews := r.refusal == ""
		r.refusal = cmp.Or(a.Reason, "no reason was given")
		m.counts.refusal = &confirm.RefusedError{Receiver: host, Reason: r.refusal}
		return isNews
	}
	r.refusal = ""
	if a.Status != body.Confirmed {
		return true
	}
	status, err := image.ParseStatus(a.Note, len(m.image.List.Sums))
	if err != nil {
		return false
	}
	for _, lack := range status.Lacks {
		for extent := lack.First; extent < lack.End; extent++ {
			m.wanted.Set(uint(extent))
		}
	}
	m.lacksList = m.lacksList || status.Phase == image.AwaitsList
	if status.Work != r.status.Work || status.Phase != r.status.Phase {
		r.worked = r.heard
	}
	hasProgressed = r.worked.Equal(r.heard) || status.Phase == image.Verifying && r.heard.Sub(r.worked) < longestSync
	r.status = status
	r.isDone = r.isDone || status.Phase == image.Done
	return hasProgressed
}

// noteStatus takes how a receiver gets on with one transfer, and returns how it does with the image.
func (m *room) noteStatus(seen report.PeerStatus) (_ report.PeerStatus, isDue bool) {
	defer m.lock()()
	key := receiverKey{host: seen.Address, place: seen.Place}
	r := m.receivers[key]
	if r == nil {
		return seen, false
	}
	r.seen = seen
	return m.statusOf(key, r)
}

func (m *room) statusOf(key receiverKey, r *receiver) (_ report.PeerStatus, isDue bool) {
	s := r.seen
	s.To = m.account.to
	s.Set = m.account.set()
	s.Address = key.host
	s.Place = key.place
	s.Previous = r.told.State
	s.Done = float64(r.status.Right) / float64(len(m.image.List.Sums))
	s.State, s.Reason = r.state()
	isAtWork := s.State == report.PeerReceiving || s.State == report.PeerVerifying || s.State == report.PeerSlow
	if s.State == r.told.State && (!isAtWork || time.Since(r.toldAt) < statusInterval) {
		return s, false
	}
	r.told = s
	r.toldAt = time.Now()
	return s, true
}

func (r *receiver) state() (state report.PeerState, reason string) {
	switch seen := r.seen.State; {
	case r.isDone:
		return report.PeerConfirmed, ""
	case r.refusal != "":
		return report.PeerRefused, r.refusal
	case seen == report.PeerSilent || seen == report.PeerLeftBehind || seen == report.PeerSlow:
		return seen, r.seen.Reason
	case r.status.Phase == image.Verifying:
		return report.PeerVerifying, ""
	}
	return report.PeerReceiving, ""
}

// awaitsList reports whether a receiver has said that it has none, since this was last called.
func (m *room) awaitsList() bool {
	defer m.lock()()
	lacked := m.lacksList
	m.lacksList = false
	return lacked
}

// takeGroup hands out the next wanted extents from a number on.
func (m *room) takeGroup(from int) []int {
	defer m.lock()()
	extents := m.image.Group(from, func(extent int) bool { return m.wanted.Test(uint(extent)) })
	m.clear(extents)
	return extents
}

func (m *room) forget(extents []int) {
	defer m.lock()()
	m.clear(extents)
}

func (m *room) clear(extents []int) {
	for _, extent := range extents {
		m.wanted.Clear(uint(extent))
	}
}

// wantedBytes leaves out the pages of zeros.
func (m *room) wantedBytes() (bytes int64) {
	defer m.lock()()
	for extent := range m.wanted.EachSet() {
		bytes += m.image.Filled(int(extent))
	}
	return bytes
}

func (m *room) census() census {
	defer m.lock()()
	return m.counts
}

func (m *room) lastHeard() time.Time {
	defer m.lock()()
	return m.heard
}

func (m *room) sortedKeys() []receiverKey {
	return slices.SortedFunc(maps.Keys(m.receivers), func(a, b receiverKey) int {
		return cmp.Or(confirm.CompareAddresses(a.host, b.host), cmp.Compare(a.place, b.place))
	})
}

func (m *room) peers() (peers []report.Peer) {
	defer m.lock()()
	for _, key := range m.sortedKeys() {
		r := m.receivers[key]
		peers = append(peers, report.Peer{Address: key.host, Confirmed: r.isDone, Refusal: r.refusal})
	}
	return peers
}

// stragglers are those that have answered, and are not done.
func (m *room) stragglers() (stragglers []confirm.Straggler) {
	defer m.lock()()
	for _, key := range m.sortedKeys() {
		if r := m.receivers[key]; !r.isDone {
			stragglers = append(stragglers, confirm.Straggler{Address: key.host, Why: r.why(len(m.image.List.Sums))})
		}
	}
	return stragglers
}

func (r *receiver) why(extents int) string {
	has := units.Share(float64(r.status.Right) / float64(extents))
	switch silence := time.Since(r.heard); {
	case r.refusal != "":
		return fmt.Sprintf("it has refused: %q", r.refusal)
	case silence >= timing.Straggler:
		return fmt.Sprintf("it has been silent for %s, with %s of the image", units.Duration(silence.Round(time.Second)), has)
	}
	return fmt.Sprintf("it has %s of the image, and gets no further", has)
}
