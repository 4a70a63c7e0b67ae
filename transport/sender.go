package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

const (
	defaultRate    = send.DefaultRate
	defaultTimeout = time.Minute
	defaultWait    = 2 * time.Second
	leastMemory    = 1 << 20
	mostRounds     = 100_000
)

// A Sender sends files. The zero value is ready to use, and one Sender may run
// several sends at once.
type Sender struct {
	// Rate is in bits a second, with IP and UDP headers; math.Inf(1) is as fast as
	// possible. Each destination has its own. If it is zero, a send with Confirm finds
	// the rate from the receivers' answers, one without has 90 million, and a file or
	// QUIC has no limit.
	Rate float64
	// MaxRate, if not zero, limits a Rate of zero. A rate that is found does not slow down
	// for a receiver that takes less than MinRate: that one is served after the others, or loses a pipe.
	MaxRate, MinRate float64

	// Exclude has patterns for what to leave out. One without a slash matches a name at any
	// depth. Others match a path as it arrives, within a path that was named, or on this
	// machine; "**" crosses directories.
	Exclude []string
	// First has patterns, as Exclude does, for the files of a watched [Folder] that overtake all others.
	First []string
	// Base, if set, is a directory that holds the [Paths] or the watched [Folder]. Files then
	// arrive under their paths from there, and a link that is named is not followed.
	Base string

	// Compress sends a bundle: compressed with zstd, without holes, and with repeated content
	// once. It is made before it is sent, in TMPDIR or else /var/tmp if it is large.
	// Receivers that know no bundles refuse it.
	Compress bool
	// Mirror, if set, is a directory in which to remember the last 30 versions of the files.
	// A send is then a bundle of what has changed, deletions too, for a [Receiver] with Mirror.
	// It starts from the last version whose send has worked, or from those of the receivers that answer.
	Mirror string
	// Since is the Version of a [Behind] event, to start from instead, or several with commas
	// between them. "0" sends everything.
	Since string
	// Last has patterns, as Exclude does, for a mirror's files that get their names after all
	// others. They do so in the order of the patterns.
	Last []string

	// RecordFiles has a [SentFile] reported for each file.
	RecordFiles bool

	// Protection says what a transfer must survive. The default is 5% loss
	// together with [AutoOutage]; where receivers answer it is 1% loss over UDP, and
	// none over QUIC.
	Protection Protection

	// Rounds makes a carousel: so many times the packets, or [Endless]. Later rounds
	// bring new recovery blocks, so a receiver may join at any time. Zero means one.
	// A [Folder] with Endless rounds is a catalogue: see [Sender.Watch].
	Rounds int
	// TopUp sends only the index and recovery blocks that a plain send did not use.
	// It is a share such as "5%", or the Ticket of an [Incomplete] event, which also
	// fixes block size, dialect and code, and to which Protection adds its margin.
	TopUp string
	// Confirm, if not zero, has UDP receivers asked what they lack, until so many
	// have verified the files: in all, and at least one at each destination. A QUIC
	// receiver always confirms, and is not counted. For a pipe or a watched folder,
	// the first transfer decides how many each destination brings.
	Confirm int
	// Wait is how long the data is held back until so many have answered. The default
	// is 2 s, and for a [Pipe] the Timeout. If it is negative, the data follows at once.
	Wait time.Duration
	// Timeout is how long to wait for confirmations without progress, and for a dead
	// interface. The default is a minute, or more on a slow link; a watcher, an endless carousel and a pipe
	// with one destination wait for their interface for ever.
	Timeout time.Duration

	// Flush is how long a message of a [Feed] may wait for others. The default is 50 ms.
	Flush time.Duration
	// Shed drops a feed's oldest messages when more wait than the link takes in 10 s. Otherwise
	// the channel has to wait then.
	Shed bool
	// Heartbeat is how often an idle [Pipe], [Feed] or [Folder] says that it is alive. The default takes
	// 2% of the Rate, up to four a second. If it is negative, there is none.
	Heartbeat time.Duration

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
	// route's, but at most 1500; over QUIC it is the least that QUIC allows. A UDP
	// path that narrows lowers it, and what was under way then starts again.
	MTU int
	// Interface is a name or an address. The default is the route's.
	Interface string
	// TTL defaults to 1 for multicast, and to the system's value otherwise.
	TTL int

	Dialect packetio.Dialect
	// Code is par3.FFT, par3.Cauchy or par3.Sparse. The default is the best for the dialect and size.
	Code string

	// Name labels the transfer, in up to 255 bytes. The default is the name of the
	// first path. Comment, if any, travels in a Comment packet.
	Name, Comment string

	// Memory bounds the working memory of one call, in bytes, however many
	// destinations it has. The default is 512 MiB. Recovery
	// blocks that do not fit wait in a file in TMPDIR, or else in /var/tmp.
	Memory int64

	// Impair damages the outgoing traffic, to rehearse. An example with every key:
	// "loss=5%,burst=20,outage=300ms@1s,reorder=1%,dup=1%,corrupt=0.1%,seed=1".
	Impair string

	// OnEvent, if set, gets a [Plan], [Progress] and [Sent] for each destination,
	// a [PeerStatus] for each receiver that answers, and any [Warning].
	OnEvent func(Event)
}

// Endless is the number of rounds of a carousel that runs until it is cancelled.
const Endless = send.Endless

// Protection says how many Recovery packets to send. Make one with [Survive] or
// [Redundancy].
type Protection struct{ goal *plan.Goal }

// AutoOutage is 200 ms or 1% of the send, whichever is more.
const AutoOutage = plan.AutoOutage

// Survive asks for enough to survive a share of random loss together with one
// outage anywhere, in 99.9% of runs. A short send is slowed down to last five
// times the outage. A loss beyond about 45% takes several rounds, which are planned.
func Survive(loss float64, outage time.Duration) Protection {
	return Protection{&plan.Goal{Loss: loss, Outage: outage}}
}

// Redundancy asks for recovery blocks as a share of the input blocks, rounded up.
func Redundancy(share float64) Protection { return Protection{&plan.Goal{Redundancy: &share}} }

func checkMemory(bytes int64) error {
	if bytes != 0 && bytes < leastMemory {
		return fmt.Errorf("%d bytes of memory are too few: the least is 1MiB", bytes)
	}
	return nil
}

// Plan returns what Send would cost and survive. It transmits nothing. The zero
// Endpoint stands for UDP over IPv4.
func (s *Sender) Plan(ctx context.Context, in Input, to Endpoint) (Plan, error) {
	var unreachable error
	if !to.link.IsZero() {
		unreachable = to.link.CheckDestination()
	}
	if err := invalid(s.check(), in.check(false), s.checkChoice(in), s.checkMirror(in), unreachable); err != nil {
		return Plan{}, err
	}
	emit, release := serialize(&s.OnEvent)
	defer release()
	if in.image != "" {
		planned, err := s.planImage(ctx, publishing(emit), in.image, to)
		return Plan(planned), err
	}
	run, err := s.open(ctx, realSurroundings(), sendMode{}, publishing(emit), []Endpoint{to})
	if err != nil {
		return Plan{}, err
	}
	var planned report.Plan
	if s.Mirror != "" {
		planned, err = s.planMirror(ctx, publishing(emit), in, to, run.Plan)
	} else {
		planned, err = s.planFiles(ctx, in, to, run.Plan)
	}
	return Plan(planned), errors.Join(err, run.Close())
}

type planFunc func(*source.Files) (report.Plan, error)

func (s *Sender) planFiles(ctx context.Context, in Input, to Endpoint, plan planFunc) (report.Plan, error) {
	files, discard, err := s.gather(ctx, in, to)
	if err != nil {
		return report.Plan{}, err
	}
	defer discard()
	return plan(files)
}

// Send sends one transfer to each destination, all at once and from one encoding.
// It returns when the last packet has left, or where receivers answer, when they
// have confirmed. One destination that fails stops no other, and the error joins
// theirs. Those may wrap [ErrUnconfirmed], [ErrUntrusted] or [ErrRefused]. A [Pipe]
// also leaves behind a destination that stalls, once it can keep no more for it.
//
// A file that cannot be read stops the send before it starts, and one that changes
// while it is read fails it. Sockets and devices are skipped, each with a [Warning].
func (s *Sender) Send(ctx context.Context, in Input, to ...Endpoint) error {
	return s.send(ctx, realSurroundings(), in, to...)
}

func (s *Sender) send(ctx context.Context, world surroundings, in Input, to ...Endpoint) error {
	if err := invalid(s.check(), in.check(true), s.checkChoice(in), s.checkMirror(in), s.checkDestinations(to)); err != nil {
		return err
	}
	emit, release := serialize(&s.OnEvent)
	defer release()
	switch {
	case in.pipe != nil:
		return s.sendPipe(ctx, world, publishing(emit), in.pipe, to)
	case in.messages != nil:
		return s.sendFeed(ctx, world, publishing(emit), in.messages, to)
	case in.image != "":
		return s.sendImage(ctx, world, publishing(emit), in.image, to)
	case s.Mirror != "":
		return s.sendMirror(ctx, world, publishing(emit), in, to)
	}
	return s.withRun(ctx, world, publishing(emit), nil, to, func(run *send.Run) error {
		files, discard, err := s.gather(ctx, in, to...)
		if err != nil {
			return err
		}
		defer discard()
		return run.Send(ctx, files)
	})
}

// withRun opens a run for one transfer, and closes it after use. OnAnswer may be nil.
func (s *Sender) withRun(ctx context.Context, world surroundings, emit report.Emitter, onAnswer answerFunc, to []Endpoint, use func(*send.Run) error) error {
	mode := sendMode{budget: send.FilesBudget(s.memory()), isEndless: s.Rounds == Endless, onAnswer: onAnswer}
	run, err := s.open(ctx, world, mode, emit, to)
	if err != nil {
		return err
	}
	err = use(run)
	if closing := run.Close(); err == nil {
		return closing
	}
	return err
}
