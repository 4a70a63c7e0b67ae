package room

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/packetio"
)

const step = 100 * time.Millisecond

// A rig is a room with a clock, and the statuses that it has told.
type rig struct {
	room *Room
	now  time.Time
	told []report.PeerStatus
}

func newRig(needed int) *rig { return &rig{room: New("group", needed), now: time.Unix(1e9, 0)} }

func (r *rig) begin(sequence uint64, piece body.Piece, isBatch bool) {
	set := packetio.SetID{byte(sequence), byte(sequence >> 8)}
	r.room.Begin(Transfer{Set: set, Sequence: sequence, Piece: piece, IsBatch: isBatch, Bytes: 1e6, Blocks: 1000, Stripes: 1000}, r.now)
}

func (r *rig) look(v View) {
	r.now = r.now.Add(step)
	for _, e := range r.room.Look(v, r.now) {
		r.told = append(r.told, e.(report.PeerStatus))
	}
}

func (r *rig) receiving(host int, has uint64) confirm.Standing {
	answer := body.Answer{Receiver: uint64(host + 1), Arrived: 1, Has: has}
	return confirm.Standing{Peer: report.Peer{Address: fmt.Sprint(host)}, Latest: answer, Heard: r.now}
}

func (r *rig) confirmed(host int) confirm.Standing {
	s := r.receiving(host, 0)
	s.Confirmed = true
	s.Latest = body.Answer{Status: body.Confirmed}
	return s
}

func view(standings ...confirm.Standing) View { return View{Standings: standings} }

func TestCrowdIsReportedEveryFewSeconds(t *testing.T) {
	const crowd, seconds = 500, 60
	r := newRig(crowd)
	r.begin(0, body.NoPiece, false)
	var v View
	for host := range crowd {
		v.Standings = append(v.Standings, r.receiving(host, 1))
	}
	for range seconds * time.Second / step {
		r.look(v)
	}
	if want := crowd * seconds / 5; len(r.told) != want {
		t.Errorf("got %d events, want %d", len(r.told), want)
	}
}

func TestSmallBatchesMakeFewEventsAndOldReceiversAreForgotten(t *testing.T) {
	const batches = 1000
	r := newRig(1)
	gone := confirm.Standing{Peer: report.Peer{Address: "gone"}, LeftBehind: "it is silent"}
	for batch := range uint64(batches) {
		r.begin(batch, body.NoPiece, true)
		r.look(View{Standings: []confirm.Standing{r.confirmed(0), gone}, HasEnded: true})
	}
	if want := 1 + int(batches*step/time.Second); len(r.told) != want || r.told[1].Reason != gone.LeftBehind {
		t.Errorf("got %d events, want %d; the second is %+v", len(r.told), want, r.told[1])
	}

	r.now = r.now.Add(2 * forgetAfter)
	r.begin(batches, body.NoPiece, true)
	if len(r.room.members) != 0 {
		t.Errorf("%d are remembered", len(r.room.members))
	}
}

func TestPipeIsOneTransferToItsReceivers(t *testing.T) {
	r := newRig(2)
	r.begin(0, body.MorePieces, false)
	r.look(View{Standings: []confirm.Standing{r.confirmed(0), r.confirmed(1)}, HasEnded: true})
	r.begin(1, body.MorePieces, false)
	r.begin(1, body.MorePieces, false) // it starts again
	left := r.receiving(1, 500)
	left.LeftBehind = "it is silent"
	r.look(View{Standings: []confirm.Standing{r.confirmed(0), left}, HasEnded: true})
	r.begin(2, body.LastPiece, false)
	r.look(View{Standings: []confirm.Standing{r.confirmed(0), left}, HasEnded: true})

	var got []string
	for _, s := range r.told {
		got = append(got, fmt.Sprintf("%s %s %v", s.Address, s.State, s.Done))
	}
	if want := []string{"0 receiving 1", "1 receiving 1", "1 left_behind 0.75", "0 confirmed 1"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestLackingGoesByThoseThatAreNeeded(t *testing.T) {
	for needed, want := range map[int]int64{1: 0, 2: 250, 3: 750, 9: 750} {
		r := newRig(needed)
		r.begin(0, body.NoPiece, false)
		refusing := r.receiving(3, 0)
		refusing.Refusal = "no room"
		r.look(view(r.confirmed(0), r.receiving(1, 250), r.receiving(2, 750), refusing))
		if got := r.room.Lacking(); got != want {
			t.Errorf("with %d needed: got %d, want %d", needed, got, want)
		}
	}
}

func TestAbsurdAnswersGiveFractions(t *testing.T) {
	r := newRig(1)
	r.begin(0, body.NoPiece, false)
	extremes := []uint64{0, 70, 5000, math.MaxInt64, math.MaxUint64}
	for _, heard := range extremes {
		for _, missed := range extremes {
			for _, arrived := range []time.Duration{0, 1} {
				s := r.receiving(0, missed)
				s.Latest.Heard = heard
				s.Latest.Missed = missed
				s.Latest.Arrived = arrived
				r.now = r.now.Add(time.Second)
				r.look(View{Standings: []confirm.Standing{s}, Counted: 9000, Blocks: 8000})
				last := r.told[len(r.told)-1]
				isFraction := last.Done >= 0 && last.Done <= 1 && last.Loss >= 0 && last.Loss <= 1
				if lacking := r.room.Lacking(); !isFraction || lacking < 0 || lacking > 2000 {
					t.Fatalf("for %+v: got %+v, and %d lacking", s.Latest, last, lacking)
				}
			}
		}
	}
}
