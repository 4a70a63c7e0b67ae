package imaging

import (
	"errors"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

// An account turns the events of one destination's transfers into those of one send. It is safe for concurrent use.
type account struct {
	to      string
	image   *image.Source
	options Options
	room    *room // nil unless its receivers answer
	start   time.Time
	filled  int64 // the bytes of a round, without pages of zeros

	mu       sync.Mutex
	hasBegun bool
	sent     report.Sent
	covered  int64 // the bytes of the groups that have left, counted like filled
	reported time.Time
	warnings *bounded.Cache[string, struct{}]
}

func newAccount(to string, from *image.Source, o Options) *account {
	const remembered = 1024
	a := &account{to: to, image: from, options: o, start: time.Now(), warnings: bounded.NewCache[string, struct{}](remembered)}
	for extent := range from.List.Sums {
		a.filled += from.Filled(extent)
	}
	return a
}

// set is what receivers call the image too.
func (a *account) set() packetio.SetID { return report.PipeID(a.image.ID) }

// note is the report.Emitter for the transfers.
func (a *account) note(e report.Event) {
	if status, ok := e.(report.PeerStatus); ok {
		if status, isDue := a.room.noteStatus(status); isDue {
			a.options.Emit(status)
		}
		return
	}
	if warning, ok := e.(report.Warning); ok && errors.Is(warning.Err, report.ErrUnanswered) && a.room.census().done > 0 {
		return // those who answered have the image, and have left
	}
	if folded := a.fold(e); folded != nil {
		a.options.Emit(folded)
	}
}

// fold returns the event to pass on, if any.
func (a *account) fold(e report.Event) report.Event {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch part := e.(type) {
	case report.Plan:
		if a.hasBegun {
			return nil
		}
		a.hasBegun = true
		return Describe(part, a.image, a.options.Rounds)
	case report.Progress:
		if time.Since(a.reported) < report.ProgressInterval {
			return nil
		}
		a.reported = time.Now()
		return a.progress(part)
	case report.Sent:
		a.sent.Add(part)
		return nil
	case report.SentFile:
		return nil
	case report.Warning: // each transfer would say the same
		if _, wasSaid := a.warnings.Get(part.Message); wasSaid {
			return nil
		}
		a.warnings.Put(part.Message, struct{}{})
	}
	return e
}

// Describe returns the plan of an image without its costs, from that of any of its transfers.
func Describe(part report.Plan, from *image.Source, rounds int) report.Plan {
	return report.Plan{
		To:             part.To,
		Name:           part.Name,
		Files:          1,
		Bytes:          from.List.Size,
		BlockSize:      part.BlockSize,
		SurvivesLoss:   part.SurvivesLoss,
		SurvivesOutage: part.SurvivesOutage,
		Rounds:         rounds,
		Interface:      part.Interface,
		FindsRate:      part.FindsRate,
		Bundled:        true,
		Image:          true,
	}
}

// progress takes the rest of the image to shrink as well as what has left.
func (a *account) progress(part report.Progress) report.Progress {
	p := report.Progress{To: a.to, Set: a.set(), Name: part.Name, Done: a.sent.WireBytes + part.Done, Left: -1}
	rest := int64(a.options.Rounds)*a.filled - a.covered
	if a.room != nil {
		rest = a.room.wantedBytes()
	}
	if a.covered == 0 || rest < 0 {
		return p
	}
	share := float64(rest) / float64(a.covered)
	p.Total = max(a.sent.WireBytes+int64(share*float64(a.sent.WireBytes)), p.Done+1)
	if rest > 0 {
		p.Left = time.Duration(share * float64(time.Since(a.start)))
	}
	return p
}

func (a *account) noteGroup(filled int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.covered += filled
}

// close reports the whole send, when no transfer is under way.
func (a *account) close() {
	if !a.hasBegun {
		return
	}
	sent := a.sent
	sent.To = a.to
	sent.Set = a.set()
	sent.Duration = time.Since(a.start)
	if a.room != nil {
		sent.Receivers = a.room.peers()
	}
	a.options.Emit(sent)
}
