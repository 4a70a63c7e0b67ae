package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

const (
	defaultRate    = 90e6
	defaultMemory  = 512 << 20
	defaultTimeout = time.Minute
	leastMemory    = 1 << 20
	mostRounds     = 100_000
)

// A Sender sends files. The zero value is ready to use, and one Sender may run
// several sends at once.
type Sender struct {
	// Rate is in bits a second, with IP and UDP headers; math.Inf(1) is as fast as
	// possible. The default is 90 million, and no limit for a file or QUIC.
	// Each destination has its own.
	Rate float64

	// Protection says what a transfer must survive. The default is 5% loss
	// together with [AutoOutage]; where receivers answer it is 1% loss over UDP, and
	// none over QUIC.
	Protection Protection

	// Rounds makes a carousel: so many times the packets, or [Endless]. Later rounds
	// bring new recovery blocks, so a receiver may join at any time. Zero means one.
	Rounds int
	// TopUp sends only the index and recovery blocks that a plain send did not use.
	// It is a share such as "5%", or the Ticket of an [Incomplete] event, which also
	// fixes block size, dialect and code, and to which Protection adds its margin.
	TopUp string
	// Confirm, if not zero, has UDP receivers asked what they lack, until so many
	// have verified the files: in all, and at least one at each destination. A QUIC
	// receiver always confirms, and is not counted.
	Confirm int
	// Timeout is how long to wait for that without progress, and for a dead
	// interface. The default is a minute; a send without a planned end waits for
	// its interface for ever.
	Timeout time.Duration

	// Identity signs each transfer. Over QUIC it is our key instead, by default a new
	// one, and the receiver must have one of the keys in Trust, unless Insecure is set.
	Identity *keys.Identity
	Trust    []keys.PublicKey
	Insecure bool
	// Secret and EncryptTo seal every datagram that does not go over QUIC: for the
	// receivers that have the secret, or one of the keys, or if both are set, both.
	// A secret has at least 8 bytes, and is best 32 random ones.
	Secret    []byte
	EncryptTo []keys.PublicKey

	// MTU is the size of the largest IP packet, from 576 up. The default is the
	// route's, but at most 1500; over QUIC it is the least that QUIC allows.
	MTU int
	// Interface is a name or an address. The default is the route's.
	Interface string
	// TTL defaults to 1 for multicast, and to the system's value otherwise.
	TTL int

	Dialect packetio.Dialect
	// Code is "fft", "cauchy" or "sparse". The default is the best for the dialect and size.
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

	// OnEvent, if set, gets a [Plan], [Progress] and [Sent] for each destination,
	// and any [Warning].
	OnEvent func(Event)

	appends bool
}

// Endless is the number of rounds of a carousel that runs until it is cancelled.
const Endless = -1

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

// asks reports whether receivers at an endpoint are to answer.
func (s *Sender) asks(to Endpoint) bool { return to.link.QUIC || s.Confirm > 0 && to.link.File == "" }

func (s *Sender) goal(to Endpoint) plan.Goal {
	g := plan.Goal{Loss: plan.DefaultLoss, Outage: AutoOutage}
	switch {
	case s.Protection.goal != nil:
		g = *s.Protection.goal
	case to.link.QUIC:
		g = plan.Goal{}
	case s.asks(to):
		g = plan.Goal{Loss: 0.01}
	}
	if s.asks(to) && g.Outage == AutoOutage { // what an outage takes can be asked for
		g.Outage = 0
	}
	g.Rate, g.Stretch = cmp.Or(s.Rate, defaultRate), true
	if to.link.File != "" || to.link.QUIC {
		g.Rate, g.Stretch = cmp.Or(s.Rate, math.Inf(1)), false
	}
	return g
}

func (s *Sender) trust() quic.Trust {
	return quic.Trust{Identity: s.Identity, Peers: s.Trust, Anyone: s.Insecure}
}

func (s *Sender) memory() int64 { return cmp.Or(s.Memory, defaultMemory) }

func (s *Sender) patience() time.Duration { return cmp.Or(s.Timeout, defaultTimeout) }

func (s *Sender) checkDestinations(to []Endpoint) error {
	if len(to) == 0 {
		return errors.New("no destination was given")
	}
	for i, e := range to {
		if err := e.link.CheckDestination(); err != nil {
			return err
		} else if s.Rounds == Endless && e.link.File != "" && e.link.File != file.Stdio {
			return errors.New("an endless carousel would fill the disk: give it a number of rounds")
		}
		for _, earlier := range to[:i] {
			if e.String() == earlier.String() {
				return fmt.Errorf("%v is a destination twice", e)
			} else if e.link.Conn != nil && e.link.Conn == earlier.link.Conn && (s.asks(e) || s.asks(earlier)) {
				return errors.New("a destination that answers needs a connection of its own")
			}
		}
	}
	if s.Confirm > 0 && !slices.ContainsFunc(to, s.asks) {
		return errors.New("a file cannot confirm anything")
	}
	return s.checkKeys(to)
}

func (s *Sender) check() error {
	_, err := impair.Parse(s.Impair)
	_, badTopUp := parseTopUp(s.TopUp)
	switch {
	case !(s.Rate >= 0) || s.Rate > 0 && s.Rate < 1:
		err = fmt.Errorf("the rate %v is under one bit a second", s.Rate)
	case s.MTU != 0 && (s.MTU < link.MinMTU || s.MTU > link.MaxMTU):
		err = fmt.Errorf("the MTU %d is outside %d to %d", s.MTU, link.MinMTU, link.MaxMTU)
	case s.TTL < 0 || s.TTL > math.MaxUint8:
		err = fmt.Errorf("the TTL %d is outside 1 to %d", s.TTL, math.MaxUint8)
	case len(s.Name) > body.LongestLabel:
		err = fmt.Errorf("the name has %d bytes; the limit is %d", len(s.Name), body.LongestLabel)
	case s.Rounds < Endless || s.Rounds > mostRounds:
		err = fmt.Errorf("%d rounds are not from 1 to %d, nor endless", s.Rounds, mostRounds)
	case s.Confirm < 0 || s.Timeout < 0:
		err = errors.New("neither the receivers to confirm nor the timeout can be negative")
	case s.Dialect != packetio.Standard && s.Dialect != packetio.Draft2021:
		err = fmt.Errorf("there is no dialect %d", s.Dialect)
	}
	return cmp.Or(err, badTopUp, checkMemory(s.Memory), codec.Code(s.Code).Check(), s.goal(Endpoint{}).Check())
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
	if !to.link.IsZero() {
		err = cmp.Or(err, to.link.CheckDestination())
	}
	if err != nil {
		return Plan{}, invalid(err)
	}
	run, err := s.begin(ctx, []Endpoint{to})
	if err != nil {
		return Plan{}, err
	}
	o, err := run.only(ctx, in)
	if err != nil {
		return Plan{}, errors.Join(err, run.close())
	}
	return o.routes[0].summary(), run.close()
}

// ErrUnconfirmed reports that the timeout came before the confirmations.
var ErrUnconfirmed = report.ErrUnconfirmed

// Send sends one transfer to each destination, all at once and from one encoding.
// It returns when the last packet has left, or where receivers answer, when they
// have confirmed. One destination that fails stops no other, and the error joins
// theirs. Those may wrap [ErrUnconfirmed], [ErrUntrusted] or [ErrRefused].
//
// A file that cannot be read stops the send before it starts, and one that changes
// while it is read fails it. Sockets and devices are skipped, each with a [Warning].
func (s *Sender) Send(ctx context.Context, in Input, to ...Endpoint) error {
	if err := invalid(s.check(), in.check(true), s.checkDestinations(to)); err != nil {
		return err
	}
	if in.pipe != nil {
		return s.sendPipe(ctx, in.pipe, to)
	}
	run, err := s.begin(ctx, to)
	if err != nil {
		return err
	}
	o, err := run.only(ctx, in)
	if err == nil {
		err = o.send(ctx)
	}
	return cmp.Or(err, run.close())
}
