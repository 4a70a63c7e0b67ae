package transport

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/link/open"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/send/series"
)

// A sendMode is what one call of a Sender needs beyond the Sender's fields.
type sendMode struct {
	budget   send.Budget
	isSeries bool
	// isEndless says that the call has no end to wait for, and so no reason to give up
	// on a destination.
	isEndless bool
	appends   bool // to a file
	// isOrdered says that no transfer can start again as another set, as in a pipe.
	isOrdered bool
	// repeats says that the series does the repeating, so that each transfer has one round.
	repeats body.RepeatKind
	// onAnswer may be nil.
	onAnswer answerFunc
}

type answerFunc func(a body.Answer, host string)

// open starts a run with the Sender's settings, which have been checked. It transmits nothing.
func (s *Sender) open(ctx context.Context, world surroundings, mode sendMode, emit report.Emitter, to []Endpoint) (*send.Run, error) {
	settings := s.settings(mode, to)
	options, err := s.dialOptions(mode, settings, emit, to)
	if err != nil {
		return nil, invalid(err)
	}
	var targets []send.Target
	for _, e := range to {
		if s.Impair != "" {
			damage, _ := impair.ParseSeeded(s.Impair, world.random.Uint64()) // check has seen it
			options.Damage = &damage
		}
		targets = append(targets, s.target(e, options))
	}
	run := send.NewRun(settings, world.random, emit)
	if err := run.Open(ctx, targets); err != nil {
		return nil, err
	}
	return run, nil
}

func (s *Sender) settings(mode sendMode, to []Endpoint) send.Settings {
	topUp, _ := send.ParseTopUp(s.TopUp) // check has seen it
	settings := send.Settings{
		Dialect:      s.Dialect,
		Code:         codec.Code(s.Code),
		Name:         s.Name,
		Comment:      s.Comment,
		Rounds:       cmp.Or(s.Rounds, 1),
		TopUp:        topUp,
		Confirm:      s.Confirm,
		Patience:     s.patience(),
		DownPatience: s.patience(),
		Wait:         cmp.Or(s.Wait, defaultWait),
		CallsAll:     s.Wait != 0 || mode.isSeries,
		RecordsFiles: s.RecordFiles,
		LeastRate:    s.MinRate,
		OnAnswer:     mode.onAnswer,
		Repeats:      mode.repeats,
		IsSeries:     mode.isSeries,
		Heartbeat:    s.Heartbeat,
		IsEndless:    mode.isEndless,
		Budget:       mode.budget,
	}
	if s.Heartbeat < 0 {
		settings.Heartbeat = body.Endless
	}
	if mode.repeats != body.NoRepeat {
		settings.Rounds = 1
	}
	if mode.isOrdered { // a receiver that comes later cannot have the start
		settings.Wait = cmp.Or(s.Wait, s.patience())
	}
	if mode.isEndless || mode.isSeries && len(to) == 1 {
		settings.DownPatience = s.Timeout
	}
	if slices.ContainsFunc(to, Endpoint.isOpen) {
		settings.Signer = s.Identity
	}
	return settings
}

func (s *Sender) dialOptions(mode sendMode, settings send.Settings, emit report.Emitter, to []Endpoint) (o open.DialOptions, err error) {
	warn := func(message string) { emit(report.Warning{Message: message}) }
	o = open.DialOptions{
		Interface: s.Interface,
		TTL:       s.TTL,
		MTU:       s.MTU,
		LeastMTU:  settings.TopUp.LeastMTU(),
		Patience:  s.patience(),
		Append:    mode.appends,
		Fragments: mode.isOrdered,
		OnWarning: warn,
	}
	// A pipe's reader may take as long as it likes, unless that keeps the result of others back.
	if len(to) > 1 {
		o.OnSlowReader = warn
	}
	if len(to) > 1 && !mode.isEndless {
		o.ReaderPatience = s.patience()
	}
	for _, recipient := range s.EncryptTo {
		if err := seal.CheckAllowed(); err != nil {
			return o, err
		}
		key, err := recipient.Encrypter()
		if err != nil {
			return o, err
		}
		o.Recipients = append(o.Recipients, key)
	}
	if o.Secret, err = seal.NewSecret(s.Secret); err != nil {
		return o, err
	}
	if slices.ContainsFunc(to, func(e Endpoint) bool { return !e.isOpen() }) { // a new key costs more than a tiny send
		o.Trust, err = s.trust().OrNew()
	}
	return o, err
}

func (s *Sender) target(e Endpoint, o open.DialOptions) send.Target {
	return send.Target{
		Name:      e.String(),
		Traits:    e.link.DialledTraits(o),
		Goal:      s.goal(e),
		Asks:      s.asks(e),
		FindsRate: s.findsRate(e),
		Awaited:   !e.link.IsStored(),
		Dial:      func(ctx context.Context) (link.Sender, error) { return e.link.Dial(ctx, o) },
		StandIn:   func() (link.Sender, error) { return e.link.StandIn(o) },
	}
}

// asks reports whether receivers at an endpoint are to answer.
func (s *Sender) asks(to Endpoint) bool {
	traits := to.link.Traits()
	return traits.ControlsCongestion || s.Confirm > 0 && traits.CanAnswer
}

// findsRate reports whether the answers of an endpoint's receivers are to set the rate.
func (s *Sender) findsRate(to Endpoint) bool {
	return s.Rate == 0 && s.asks(to) && !to.link.Traits().ControlsCongestion
}

func (s *Sender) goal(to Endpoint) plan.Goal {
	const lossWithRepair = 0.01
	findsOwnRate := to.link.Traits().ControlsCongestion
	g := plan.Goal{Loss: plan.DefaultLoss, Outage: AutoOutage}
	switch {
	case s.Protection.goal != nil:
		g = *s.Protection.goal
	case findsOwnRate:
		g = plan.Goal{}
	case s.asks(to):
		g = plan.Goal{Loss: lossWithRepair}
	}
	if s.asks(to) && g.Outage == AutoOutage { // what an outage takes can be asked for
		g.Outage = 0
	}
	limit := cmp.Or(s.MaxRate, math.Inf(1))
	if isLine := to.link.Traits().IsLive; findsOwnRate || s.findsRate(to) || isLine || to.link.HostPath() != "" {
		g.Rate = cmp.Or(s.Rate, limit)
		g.Stretch = isLine && !math.IsInf(g.Rate, 1)
		return g
	}
	g.Rate = cmp.Or(s.Rate, min(defaultRate, limit))
	g.Stretch = true
	return g
}

func (s *Sender) trust() quic.Trust {
	return quic.Trust{Identity: s.Identity, Peers: s.Trust, Anyone: s.Insecure}
}

func (s *Sender) memory() int64 { return limits.Memory(s.Memory) }

func (s *Sender) patience() time.Duration {
	const datagrams = 32 // of which a few are questions and their answers
	seconds := datagrams * float64(cmp.Or(s.MTU, link.DefaultMTU)) * 8 / cmp.Or(s.Rate, s.MaxRate, defaultRate)
	return cmp.Or(s.Timeout, max(defaultTimeout, time.Duration(seconds)*time.Second))
}

// packingMemory is the part of a series' memory that goes to compressing.
func (s *Sender) packingMemory() int64 {
	if !s.Compress {
		return 0
	}
	const part = 3 // which leaves a pipe's pieces large enough
	return s.memory() / part
}

func (s *Sender) seriesBudget(divide func(memory int64) send.Budget) send.Budget {
	return divide(s.memory() - s.packingMemory())
}

// runSeries sends a source's transfers, as bundles if the Sender compresses.
func (s *Sender) runSeries(ctx context.Context, from series.Source, to []series.Destination, o series.Options) error {
	if !s.Compress {
		return series.Run(ctx, from, to, o)
	}
	packed := series.NewPacked(from, len(to), s.packingMemory())
	defer packed.Close()
	return series.Run(ctx, packed, to, o)
}
