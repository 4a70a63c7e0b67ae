// Package receive is the receiving side. One loop admits transfers, stages their
// blocks, keeps time, and gives each transfer its one outcome.
//
//	link ─▶ queue ─▶ loop ─▶ transfer.Collection ─▶ deliver ─▶ sink
//	                  ├── orphans: packets that no transfer can take yet
//	                  └── feedback: answers to the senders that ask
//
// Three goroutines do the work: the queue's reader, the loop, and the deliverer's.
// Start at [Run]. A transfer is admitted by admit, in admission.go, and ended by
// loop.end, in end.go.
package receive

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/receive/deliver"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/scratch"
)

// Settings are a receiver's choices, with the defaults filled in.
type Settings struct {
	Site transfer.Site
	// Lasting says that what is staged at the site is there for the next receiver.
	Lasting bool
	// KeepPartial, if not zero, is how long an incomplete transfer stays staged.
	KeepPartial time.Duration

	// Since is from when the link has been listened on.
	Since time.Time
	// Name, if set, is the only label to take.
	Name string
	// Once ends the loop after one transfer. Timeout, if not zero, ends it after so
	// long without hearing a sender.
	Once    bool
	Timeout time.Duration

	// Answers allows transmitting. Place names this receiver in its answers.
	Answers bool
	Place   uint64

	Budget Budget
}

func (s Settings) wants(label string) bool { return s.Name == "" || label == s.Name }

// Parts are what the loop works with.
type Parts struct {
	// Link is the loop's to close.
	Link   link.Receiver
	Traits link.Traits
	// Rejoiner and Inspector may be nil.
	Rejoiner  link.Rejoiner
	Inspector link.Inspector

	// Output is nil if only feeds are taken, and OnMessage if none is.
	Output    sink.Output
	OnMessage func(sink.Message) error
	// Accept, if set, may decline a transfer, a pipe or a feed by its announcement.
	Accept func(transfer.Claim) error
	// Unpacked is the memory for files that are on no disk.
	Unpacked *scratch.Allowance
	// Mirrors is nil unless their updates are allowed.
	Mirrors *sink.Mirrors
	Saver   deliver.Saver
	Emit    report.Emitter
	Random  *rand.Rand
}

// A SilenceError reports that no transfer was heard.
type SilenceError struct {
	After     time.Duration // zero if the link came to its end
	Datagrams int64
	Obstacle  string // a cause that this machine knows of, if any
}

func (SilenceError) Error() string { return "no transfer was heard" }

// A LinkError reports that the link could not be read any further.
type LinkError struct{ Err error }

func (e LinkError) Error() string { return "cannot read the link: " + e.Err.Error() }
func (e LinkError) Unwrap() error { return e.Err }

// Run receives until ctx ends, the link does, or the settings say so. It returns
// nil if all transfers were completed, and otherwise the worst of their failures.
// Nothing is emitted after it has returned.
func Run(ctx context.Context, s Settings, p Parts) error {
	work, cancel := context.WithCancel(ctx)
	defer cancel()
	l := newLoop(s, p)
	l.run(work)
	result := l.result(ctx)
	cancel()
	if err := l.stop(); err != nil {
		return errors.Join(err, withoutCancellation(result))
	}
	return result
}

// withoutCancellation keeps a failure to stop well from passing for a plain stop.
func withoutCancellation(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
