// Package imaging sends a disk image as a series: its list, and groups of its extents.
//
// Where nobody answers, a [carousel] sends them all, round after round. Elsewhere a [server] asks
// what the receivers lack, and sends only that. Each destination has an [account], which makes one
// send of its many transfers for the events.
package imaging

import (
	"context"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/source"
)

// Options say how an image is sent.
type Options struct {
	Label string
	// Rounds is negative for a send without an end.
	Rounds int
	// Confirm is how many receivers must have it, at the destinations that count.
	Confirm  int
	Patience time.Duration
	// Memory is for the first reading.
	Memory int64
	Emit   report.Emitter
}

// A Destination says what its receivers do.
type Destination struct {
	Name string
	// Asks says that they answer, and Counts that they are among the Options' Confirm.
	Asks, Counts bool
}

// A Series is a [series.Source], whose transfers are to be packed.
type Series struct {
	options Options
	image   *image.Source
	news    chan struct{}

	stopSurvey context.CancelFunc
	surveying  sync.WaitGroup
	surveyed   chan struct{} // closed when surveyErr is set
	surveyErr  error

	to       []Destination
	accounts []*account // by destination; nil until the image has been read
	lanes    []lane     // likewise
	servers  []*server  // those of the lanes that count
}

// A lane chooses one destination's transfers.
type lane interface {
	next() (series.Transfer, bool)
	ended() (over bool, failure error)
}

// New starts to read the image. Call Close after use.
func New(from *image.Source, to []Destination, o Options) *Series {
	s := &Series{options: o, image: from, to: to, news: make(chan struct{}, 1), surveyed: make(chan struct{})}
	var ctx context.Context
	ctx, s.stopSurvey = context.WithCancel(context.Background())
	s.surveying.Go(func() {
		defer parallel.Notify(s.news)
		defer close(s.surveyed)
		s.surveyErr = from.Survey(ctx, o.Memory)
	})
	return s
}

// Close reports what has been sent to each destination.
func (s *Series) Close() {
	s.stopSurvey()
	s.surveying.Wait()
	for _, a := range s.accounts {
		a.close()
	}
}

// Changed implements [series.Source].
func (s *Series) Changed() <-chan struct{} { return s.news }

// Update implements [series.Source].
func (s *Series) Update() {
	if s.lanes != nil {
		return
	}
	isRead := parallel.IsClosed(s.surveyed)
	s.options.Emit(report.Progress{Name: s.options.Label, Done: s.image.Surveyed(), Total: s.image.List.Size, Left: -1})
	if !isRead || s.surveyErr != nil {
		return
	}
	for _, d := range s.to {
		a := newAccount(d.Name, s.image, s.options)
		s.accounts = append(s.accounts, a)
		if !d.Asks {
			s.lanes = append(s.lanes, &carousel{series: s, account: a})
			continue
		}
		server := newServer(s, a, d.Counts)
		s.lanes = append(s.lanes, server)
		if d.Counts {
			s.servers = append(s.servers, server)
		}
	}
}

// Next implements [series.Source].
func (s *Series) Next(to int, room series.Room) (series.Transfer, bool) {
	if s.lanes == nil || room.Level > 0 {
		return series.Transfer{}, false
	}
	return s.lanes[to].next()
}

// Ended implements [series.Source].
func (s *Series) Ended(to int) (bool, error) {
	if s.lanes != nil {
		return s.lanes[to].ended()
	}
	if parallel.IsClosed(s.surveyed) {
		return s.surveyErr != nil, s.surveyErr
	}
	return false, nil
}

// list returns the transfer of the list.
func (s *Series) list(a *account) series.Transfer {
	return series.Transfer{Files: s.image.ListFile(), Repeat: body.Repeat{Kind: body.Image, Image: s.image.ID}, Emit: a.note}
}

// group returns the transfer of some extents, which are in rising order.
func (s *Series) group(a *account, extents []int) series.Transfer {
	return series.Transfer{
		Files:       s.image.Files(extents),
		Repeat:      body.Repeat{Kind: body.Image, Image: s.image.ID, First: uint64(extents[0]), End: uint64(extents[len(extents)-1] + 1)},
		Emit:        a.note,
		CheckPacked: func(packed *source.Cargo) error { return s.image.CheckPacked(extents, packed) },
	}
}

// filled returns the bytes of some extents that are not in pages of zeros.
func (s *Series) filled(extents []int) (bytes int64) {
	for _, extent := range extents {
		bytes += s.image.Filled(extent)
	}
	return bytes
}
