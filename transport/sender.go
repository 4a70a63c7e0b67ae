package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/packetio"
)

const (
	defaultRate   = 90e6
	defaultMemory = 512 << 20
	leastMemory   = 1 << 20
	longestName   = 255
)

// A Sender sends files. The zero value is ready to use, and one Sender may run
// several sends at once.
type Sender struct {
	// Rate is in bits a second, with IP and UDP headers; math.Inf(1) is as fast as
	// possible. The default is 90 million, and no limit for a file.
	Rate float64

	// Protection says what a transfer must survive. The default is 5% loss
	// together with [AutoOutage].
	Protection Protection

	// MTU is the size of the largest IP packet, from 576 up. The default is the
	// route's, but at most 1500.
	MTU int
	// Interface is a name or an address. The default is the route's.
	Interface string
	// TTL defaults to 1 for multicast, and to the system's value otherwise.
	TTL int

	Dialect packetio.Dialect
	// Code is "fft" or "cauchy". The default is the best for the dialect and size.
	Code string

	// Name labels the transfer, in up to 255 bytes. The default is the name of the
	// first path. Comment, if any, travels in a Comment packet.
	Name, Comment string

	// Memory bounds working memory, in bytes. The default is 512 MiB. Recovery
	// blocks that do not fit wait in a file in [os.TempDir].
	Memory int64

	// Impair damages the outgoing traffic, to rehearse. An example with every key:
	// "loss=5%,burst=20,outage=300ms@1s,reorder=1%,dup=1%,corrupt=0.1%,seed=1".
	Impair string

	// OnEvent, if set, gets a [Plan], then [Progress], then [Sent]; and any [Warning].
	OnEvent func(Event)
}

// Protection says how many Recovery packets to send. Make one with [Survive] or
// [Redundancy].
type Protection struct{ goal *plan.Goal }

// AutoOutage is 200 ms or 1% of the send, whichever is more.
const AutoOutage = plan.AutoOutage

// Survive asks for enough to survive a share of random loss together with one
// outage anywhere, in 99.9% of runs. A short send is slowed down to last five
// times the outage.
func Survive(loss float64, outage time.Duration) Protection {
	return Protection{&plan.Goal{Loss: loss, Outage: outage}}
}

// Redundancy asks for recovery blocks as a share of the input blocks, rounded up.
func Redundancy(share float64) Protection { return Protection{&plan.Goal{Redundancy: &share}} }

func (s *Sender) goal(to Endpoint) plan.Goal {
	g := *cmp.Or(s.Protection.goal, &plan.Goal{Loss: plan.DefaultLoss, Outage: AutoOutage})
	g.Rate, g.Stretch = cmp.Or(s.Rate, defaultRate), true
	if to.file != "" {
		g.Rate, g.Stretch = cmp.Or(s.Rate, math.Inf(1)), false
	}
	return g
}

func (s *Sender) check() error {
	_, err := impair.Parse(s.Impair)
	switch {
	case !(s.Rate >= 0) || s.Rate > 0 && s.Rate < 1:
		err = fmt.Errorf("the rate %v is under one bit a second", s.Rate)
	case s.MTU != 0 && (s.MTU < link.MinMTU || s.MTU > link.MaxMTU):
		err = fmt.Errorf("the MTU %d is outside %d to %d", s.MTU, link.MinMTU, link.MaxMTU)
	case s.TTL < 0 || s.TTL > math.MaxUint8:
		err = fmt.Errorf("the TTL %d is outside 1 to %d", s.TTL, math.MaxUint8)
	case len(s.Name) > longestName:
		err = fmt.Errorf("the name has %d bytes; the limit is %d", len(s.Name), longestName)
	case s.Dialect != packetio.Standard && s.Dialect != packetio.Draft2021:
		err = fmt.Errorf("there is no dialect %d", s.Dialect)
	}
	return cmp.Or(err, checkMemory(s.Memory), codec.Code(s.Code).Check(), s.goal(Endpoint{}).Check())
}

func checkMemory(bytes int64) error {
	if bytes != 0 && bytes < leastMemory {
		return fmt.Errorf("%d bytes of memory are too few: the least is 1MiB", bytes)
	}
	return nil
}

// Plan returns what Send would cost and survive. It transmits nothing. The zero
// Endpoint stands for UDP over IPv4.
func (s *Sender) Plan(ctx context.Context, in Input, to Endpoint) (Plan, error) {
	err := cmp.Or(s.check(), in.check(false))
	if !to.isZero() {
		err = cmp.Or(err, to.checkDestination())
	}
	if err != nil {
		return Plan{}, invalid(err)
	}
	out, err := to.dial(ctx, s.linkOptions())
	if err != nil {
		return Plan{}, err
	}
	defer out.Close()
	o, err := s.prepare(ctx, in, to, out)
	if err != nil {
		return Plan{}, err
	}
	return o.summary(), nil
}

// Send sends one transfer, and returns when its last packet has left. A file that
// cannot be read stops the send before it starts, and one that changes while it
// is read fails it. Sockets and devices are skipped, each with a [Warning].
func (s *Sender) Send(ctx context.Context, in Input, to Endpoint) error {
	if err := invalid(s.check(), in.check(true), to.checkDestination()); err != nil {
		return err
	}
	out, err := to.dial(ctx, s.linkOptions())
	if err != nil {
		return err
	}
	if s.Impair != "" {
		spec, _ := impair.Parse(s.Impair) // checked above
		out = impair.Wrap(out, spec)
	}
	o, err := s.prepare(ctx, in, to, out)
	if err != nil {
		return errors.Join(err, out.Close())
	}
	o.emit(o.summary())
	sent, err := o.send(ctx, out)
	if err = cmp.Or(err, out.Close()); err == nil {
		o.emit(sent)
	}
	return err
}

func (s *Sender) linkOptions() udp.SendOptions {
	return udp.SendOptions{Interface: s.Interface, MTU: s.MTU, TTL: s.TTL}
}

// prepare scans the input and plans its transfer over a link.
func (s *Sender) prepare(ctx context.Context, in Input, to Endpoint, out link.Sender) (*outgoing, error) {
	files, err := in.scan(ctx)
	if err != nil {
		return nil, err
	}
	if to.file != "" && to.file != file.Stdio && files.Includes(to.file) {
		return nil, fmt.Errorf("%q is both an input and the destination", to.file)
	}
	emit := oneAtATime(s.OnEvent)
	for _, what := range files.Skipped {
		emit(Warning{"not sent: " + what})
	}
	goal := s.goal(to)
	if goal.Outage > 0 && math.IsInf(goal.Rate, 1) {
		emit(Warning{"without a rate, an outage has no known size: the plan allows for 1% of the send instead"})
	}
	return s.newOutgoing(ctx, files, goal, out, emit)
}
