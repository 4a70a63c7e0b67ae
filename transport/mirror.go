package transport

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/mirror/origin"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/source"
)

// checkMirror fails unless the Sender's fields for bundles suit each other and the input.
func (s *Sender) checkMirror(in Input) error {
	switch {
	case s.Mirror == "" && (s.Since != "" || len(s.Last) > 0):
		return errors.New("a version to start from, and files that come last, are only for a mirror")
	case s.Mirror != "" && in.paths == nil && in.fsys == nil:
		return errors.New("only files that are named can be mirrored, and no pipe, image or watched folder")
	case s.Compress && (in.sizeOnly || in.madeUp):
		return errors.New("only real files can be compressed")
	case len(s.Last) > math.MaxUint8:
		return fmt.Errorf("there are more than %d patterns for files that come last", math.MaxUint8)
	}
	if _, err := s.since(); err != nil {
		return err
	}
	_, err := glob.Compile(s.Last)
	return err
}

func (s *Sender) since() (refs []bundle.Ref, _ error) {
	if s.Since == "" {
		return nil, nil
	}
	for text := range strings.SplitSeq(s.Since, ",") {
		ref, err := bundle.ParseRef(text)
		if err != nil {
			return nil, err
		}
		refs = append(refs, ref)
	}
	return refs, nil
}

// A mirrorSend is one call for a mirror.
type mirrorSend struct {
	sender *Sender
	world  surroundings
	emit   report.Emitter
	to     []Endpoint

	state *origin.Origin
	files *source.Files
	last  []glob.Set
	since []bundle.Ref
}

// open scans the files, and finds the versions to start from unless receivers say otherwise.
func (m *mirrorSend) open(ctx context.Context, in Input, openState func(string) (*origin.Origin, error)) (err error) {
	if m.state, err = openState(m.sender.Mirror); err != nil {
		return err
	}
	if err := m.choose(ctx, in); err != nil {
		return errors.Join(err, m.state.Close())
	}
	return nil
}

func (m *mirrorSend) choose(ctx context.Context, in Input) (err error) {
	s := m.sender
	if m.files, err = s.scanFor(ctx, in, m.to...); err != nil {
		return err
	}
	if m.files.Includes(origin.LockPath(s.Mirror)) {
		return fmt.Errorf("the state directory %q lies among the files to send: move it, or leave it out", s.Mirror)
	}
	m.since, _ = s.since() // checkMirror has seen it
	for _, ref := range m.since {
		if err := m.state.Check(ref); err != nil {
			return err
		}
	}
	if m.since == nil && s.TopUp != "" {
		m.since = m.state.LastSince()
	}
	if m.since == nil {
		m.since = []bundle.Ref{m.state.LastSent()}
	}
	for _, pattern := range s.Last {
		last, _ := glob.Compile([]string{pattern}) // likewise
		m.last = append(m.last, last)
		if !matchesAny(last, m.files) {
			m.emit(report.Warning{Message: fmt.Sprintf("no file matches %q, which was to come last", pattern)})
		}
	}
	return nil
}

func matchesAny(patterns glob.Set, files *source.Files) bool {
	tree := &inputset.Tree{Entries: files.Entries()}
	for i := range tree.Entries {
		if patterns.Selects(tree.Path(i), false) {
			return true
		}
	}
	return false
}

func (m *mirrorSend) prepare(ctx context.Context) (*origin.Update, error) {
	update, err := m.state.Prepare(ctx, m.files, origin.Options{Since: m.since, Last: m.last, Memory: m.sender.memory()})
	if err == nil && update.ReplacesAll {
		m.emit(report.Warning{Message: "this update deletes all that the mirror had: are these the paths that its state was made with?"})
	}
	return update, err
}

func withVersions(p report.Plan, update *origin.Update) report.Plan {
	var since []string
	for _, ref := range update.Since {
		since = append(since, ref.String())
	}
	p.Version = update.Version.Ref().String()
	p.Deleted = update.Deleted
	p.Since = strings.Join(since, ",")
	return p
}

func (s *Sender) planMirror(ctx context.Context, emit report.Emitter, in Input, to Endpoint, plan planFunc) (report.Plan, error) {
	m := &mirrorSend{sender: s, emit: emit, to: []Endpoint{to}}
	if err := m.open(ctx, in, origin.OpenToRead); err != nil {
		return report.Plan{}, err
	}
	defer m.state.Close()
	update, err := m.prepare(ctx)
	if err != nil {
		return report.Plan{}, err
	}
	defer update.Discard()
	planned, err := plan(update.Files)
	return withVersions(planned, update), err
}

// mostAttempts allows for a receiver that was not heard at first, and whose files then turn out to be changed.
const mostAttempts = 3

func (s *Sender) sendMirror(ctx context.Context, world surroundings, emit report.Emitter, in Input, to []Endpoint) (err error) {
	m := &mirrorSend{sender: s, world: world, emit: emit, to: to}
	if err := m.open(ctx, in, origin.Open); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.state.Close()) }()
	if s.Since == "" && s.TopUp == "" && !m.state.IsNew() && slices.ContainsFunc(to, s.asks) {
		if err := m.ask(ctx); err != nil {
			return err
		}
	}
	for attempt := 1; ; attempt++ {
		behind, err := m.sendUpdate(ctx)
		isAllAsked := !slices.ContainsFunc(to, func(e Endpoint) bool { return !s.asks(e) })
		if err == nil || len(behind) == 0 || !isAllAsked || attempt == mostAttempts || ctx.Err() != nil {
			return err
		}
		m.since = append(m.since, m.known(behind)...)
		m.sender = s.withoutTopUp()
	}
}

func (s *Sender) withoutTopUp() *Sender {
	whole := *s
	whole.TopUp = ""
	return &whole
}

// sendUpdate returns the versions that the receivers have asked for, if it does not fit them.
func (m *mirrorSend) sendUpdate(ctx context.Context) (behind []string, _ error) {
	update, err := m.prepare(ctx)
	if err != nil {
		return nil, err
	}
	defer update.Discard()

	rounds := newRoundCounter()
	emit := func(e report.Event) {
		rounds.note(e)
		if plan, isPlan := e.(report.Plan); isPlan {
			e = withVersions(plan, update)
		}
		m.emit(e)
	}
	answers := newVersionAnswers()
	err = m.sender.withRun(ctx, m.world, emit, answers.note, m.to, func(run *send.Run) error { return run.Send(ctx, update.Files) })
	hasLeft := err == nil && m.sender.TopUp == "" || errors.Is(err, context.Canceled) && rounds.haveLeft(len(m.to))
	if hasLeft {
		if unmarked := m.state.MarkSent(update.Version); unmarked != nil {
			return nil, fmt.Errorf("the update has left, but the next will not build on it: %w", unmarked)
		}
	}
	return answers.versions(), err
}
