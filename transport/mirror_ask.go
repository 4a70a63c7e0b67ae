package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
)

// ask has the update start from the versions of the receivers that answer. The question is a
// transfer of its own, so it is signed, sealed and repeated as any is.
func (m *mirrorSend) ask(ctx context.Context) error {
	s := m.sender
	asked := slices.DeleteFunc(slices.Clone(m.to), func(e Endpoint) bool { return !s.asks(e) })
	query := bundle.Ask(m.state.Mirror(), m.files.Label)
	defer query.Discard()
	asker := *s
	asker.Rounds = 0
	asker.Comment = ""
	asker.Code = ""
	asker.Protection = Protection{}
	asker.RecordFiles = false

	asking, stop := context.WithCancel(ctx)
	var waiting sync.WaitGroup
	answers := newVersionAnswers()
	waiting.Go(func() {
		defer stop()
		m.awaitAnswers(asking, answers)
	})
	onlyTrouble := func(e report.Event) {
		switch e.(type) {
		case report.Warning, report.LinkDown, report.LinkUp:
			m.emit(e)
		}
	}
	err := asker.withRun(asking, m.world, onlyTrouble, answers.note, asked, func(run *send.Run) error { return run.Send(asking, query.Files) })
	stop()
	waiting.Wait()

	versions := answers.versions()
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case len(versions) == 0 && len(m.to) == 1 && !errors.Is(err, context.Canceled) && err != nil:
		return err
	case err == nil && len(asked) == len(m.to) && len(versions) > 0: // otherwise some are taken to have the last
		m.since = nil
	}
	m.since = append(m.since, m.known(versions)...)
	return nil
}

// awaitAnswers returns when those who have not answered are no longer worth waiting for. With one
// destination and no answer, there is nothing else to do than wait.
func (m *mirrorSend) awaitAnswers(ctx context.Context, answers *versionAnswers) {
	const forTheRest = time.Second // when the first has come late
	start := time.Now()
	if len(m.to) == 1 {
		select {
		case <-answers.first:
		case <-ctx.Done():
		}
	}
	select {
	case <-time.After(max(cmp.Or(m.sender.Wait, defaultWait)-time.Since(start), forTheRest)):
	case <-ctx.Done():
	}
}

// known takes the versions that receivers have named. For one that the state lacks, it takes everything.
func (m *mirrorSend) known(versions []string) (refs []bundle.Ref) {
	for _, text := range versions {
		ref, err := bundle.ParseRef(text)
		if err == nil {
			err = m.state.Check(ref)
		}
		if err != nil {
			m.emit(report.Warn(fmt.Errorf("everything is sent, since a receiver's %w", err)))
			m.state.Outdo()
			ref = bundle.Ref{}
		}
		refs = append(refs, ref)
	}
	return refs
}

// versionAnswers are the versions that receivers have named. They are safe for concurrent use.
type versionAnswers struct {
	first chan struct{} // is closed when there is one

	mu    sync.Mutex
	named map[string]bool
}

func newVersionAnswers() *versionAnswers {
	return &versionAnswers{first: make(chan struct{}), named: map[string]bool{}}
}

func (a *versionAnswers) note(answer body.Answer, _ string) {
	const mostNamed = 100 // is more than any state has
	if answer.Note == "" {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.named) == 0 {
		close(a.first)
	}
	if len(a.named) < mostNamed {
		a.named[answer.Note] = true
	}
}

func (a *versionAnswers) versions() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Sorted(maps.Keys(a.named))
}

// A roundCounter tells from the events of an endless carousel where a whole round has left.
type roundCounter struct {
	mu      sync.Mutex
	planned map[string]int64 // datagrams, by destination
	left    map[string]bool
}

func newRoundCounter() *roundCounter {
	return &roundCounter{planned: map[string]int64{}, left: map[string]bool{}}
}

func (c *roundCounter) note(e report.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch e := e.(type) {
	case report.Plan:
		if e.Rounds == Endless && !e.FindsRate {
			c.planned[e.To] = e.Datagrams
		}
	case report.Sent:
		if planned, isEndless := c.planned[e.To]; isEndless && e.Datagrams >= planned {
			c.left[e.To] = true
		}
	}
}

func (c *roundCounter) haveLeft(destinations int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.left) == destinations
}
