// Package feed sends messages as a series, each piece of which has those of a moment.
//
// A [backlog] numbers them and keeps them for each destination. A message is sent once: one that
// is too long, finds no room or is in a piece that fails goes into the [account] instead.
package feed

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/message"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/source"
)

const (
	// Overlap is how many pieces may be under way. Each lasts about a second, however short the flush.
	Overlap = 128

	// A piece has up to pieceTime of the link, within these bounds in bytes.
	pieceTime                = 2 * time.Second
	leastPiece, largestPiece = 8 << 10, message.LargestPiece / 2
	// The backlog has up to backlogTime of the fastest link, and at least leastBacklog bytes.
	backlogTime  = 10 * time.Second
	leastBacklog = 128 << 10
)

// Options say how messages are sent.
type Options struct {
	// Run is that of the sender.
	Run uint64
	// Flush is how long a message may wait for others.
	Flush time.Duration
	// Sheds says that the oldest messages go when too many wait. Otherwise the input waits.
	Sheds  bool
	Memory int64
	Emit   report.Emitter
}

// A Feed is a [series.Source].
type Feed struct {
	options Options
	backlog *backlog
	account *account
	lanes   []lane
	pieces  int64 // that were cut, for all destinations

	stopReading context.CancelFunc
	reading     sync.WaitGroup
}

// A lane is one destination's part of the feed.
type lane struct {
	to       series.Destination
	underWay int
	failure  error
	ripe     *time.Timer // fires when its messages have waited long enough
}

// New takes messages until their channel is closed or ctx ends. Call Close after use.
func New(ctx context.Context, messages <-chan []byte, to []series.Destination, o Options) *Feed {
	f := &Feed{options: o, account: newAccount(to, o.Emit)}
	var fastest float64
	for _, d := range to {
		ripe := time.AfterFunc(math.MaxInt64, func() { parallel.Notify(f.backlog.news) })
		f.lanes = append(f.lanes, lane{to: d, ripe: ripe})
		fastest = max(fastest, d.Capacity().Rate)
	}
	f.backlog = newBacklog(bytesIn(backlogTime, fastest, leastBacklog, max(o.Memory, leastBacklog)), o.Sheds, len(to))
	ctx, f.stopReading = context.WithCancel(ctx)
	f.reading.Go(func() { f.backlog.readFrom(ctx, messages) })
	return f
}

// bytesIn takes a rate in bytes a second, which may be infinite.
func bytesIn(d time.Duration, rate float64, least, most int64) int64 {
	return max(int64(min(rate*d.Seconds(), float64(most))), least)
}

// Close reports the messages that have not left. If there were any, the error is a report.ErrIncomplete.
func (f *Feed) Close() error {
	f.stopReading()
	f.reading.Wait()
	f.account.note(f.backlog.census())
	for to, l := range f.lanes {
		l.ripe.Stop()
		f.backlog.giveUp(to)
	}
	return f.account.close(f.backlog.census())
}

// Numbered counts the messages that it has taken.
func (f *Feed) Numbered() uint64 { return f.backlog.numbered() }

// Changed implements [series.Source].
func (f *Feed) Changed() <-chan struct{} { return f.backlog.news }

// Update implements [series.Source].
func (f *Feed) Update() {
	if f.account.isDue() {
		f.account.note(f.backlog.census())
	}
}

// Next implements [series.Source].
func (f *Feed) Next(to int, room series.Room) (series.Transfer, bool) {
	l := &f.lanes[to]
	if room.Level > 0 || room.Squeezed || room.Memory <= 0 {
		return series.Transfer{}, false
	}
	size := bytesIn(pieceTime, l.to.Capacity().Rate, leastPiece, min(largestPiece, room.Memory))
	runs, wait := f.backlog.take(to, size, f.options.Flush)
	if wait > 0 {
		l.ripe.Reset(wait)
	}
	if len(runs) == 0 {
		return series.Transfer{}, false
	}

	var count int64
	for _, r := range runs {
		count += int64(r.Count)
	}
	piece := message.Encode(runs)
	content := io.NewSectionReader(bytes.NewReader(piece), 0, int64(len(piece)))
	f.pieces++
	l.underWay++
	var wasPassedOver atomic.Bool
	return series.Transfer{
		Files:        source.Piece(message.FileName, content, int64(f.options.Run)+f.pieces),
		Piece:        body.FeedPiece,
		FirstMessage: runs[0].First,
		NextMessage:  runs[len(runs)-1].End(),
		Memory:       content.Size(),
		Pressure:     func() confirm.Pressure { return confirm.Queued },
		OnAnswer: func(a body.Answer, _ string) {
			if a.Note == body.PassedOver {
				wasPassedOver.Store(true)
			}
		},
		Done: func(err error) {
			if wasPassedOver.Load() && (err == nil || confirm.IsPartial(err)) {
				err = errPassedOver
			}
			f.done(to, count, err)
		},
	}, true
}

var errPassedOver = errors.New("a receiver started while they were under way, and did not take them for fear of repeats")

func (f *Feed) done(to int, messages int64, err error) {
	l := &f.lanes[to]
	l.underWay--
	if err == nil || confirm.IsPartial(err) {
		return
	}
	f.account.noteUnsent(to, messages, err)
	isBroken := errors.Is(err, link.ErrBroken) && !errors.Is(err, link.ErrUnavailable)
	isHopeless := errors.Is(err, series.ErrUnfit) || errors.Is(err, report.ErrRefused) || isBroken
	if isHopeless && len(f.lanes) == 1 && l.failure == nil {
		l.failure = err
	}
}

// Ended implements [series.Source].
func (f *Feed) Ended(to int) (bool, error) {
	l := &f.lanes[to]
	return l.failure != nil || l.underWay == 0 && f.backlog.isOver(to), l.failure
}
