package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/keys"
)

// A Receiver receives files. It needs Out, Writer, Save or Image, and nothing else.
type Receiver struct {
	// Out is the directory for the files: whichever has that name when they come. It
	// is made if it is missing. Unfinished transfers wait in its subdirectory
	// .par3cast, and Receive starts by finishing those as far as it can.
	Out string

	// Writer, in place of Out, gets the bytes of one file or one pipe, and implies
	// Once. Only verified bytes are written, and none after a gap. They wait in
	// Save, or else in [os.TempDir]. No Write starts after Receive's context has
	// ended, and Receive waits up to 3 s for one that is under way.
	Writer io.Writer
	// Save is a directory in which each transfer is also written as .par3 files.
	// With SaveData, or without Out, those hold the data too.
	Save     string
	SaveData bool

	// Image, in place of all those, is a block device or a file that gets one disk [Image], in place.
	// It implies Once, and needs no other disk. What is right there already is kept. A target that
	// is mounted, in use or too small is refused, and a file that is missing or empty is made as
	// large as the image. Receive succeeds only when all has been synced and read back.
	Image string

	// Include, if set, has patterns for the only files to deliver to Out, as [Sender.Exclude] has them.
	Include []string

	// Existing says what happens when a different file has a name already: "keep"
	// it and number the new one, which is the default; "replace" it; or "skip" the
	// new one. An identical file is left alone.
	Existing string

	// Mirror allows the updates of a [Sender] with Mirror, whatever Existing says. They replace
	// the files at their paths in Out, and delete those that the same mirror has delivered.
	// Without it they are refused.
	Mirror bool

	// UnsafeLinks allows symbolic links that may lead out of Out.
	UnsafeLinks bool

	// Name, if set, is the only label to take. Other transfers are not reported,
	// and do not count as hearing a sender.
	Name string
	// KeepPartial, if not zero, is how long an incomplete transfer stays staged.
	KeepPartial time.Duration
	// MaxSize and MaxFiles refuse larger transfers. By default a transfer may have
	// the disk's free space less a reserve, and ten million files.
	MaxSize, MaxFiles int64

	// Once ends Receive after one transfer. Timeout, if not zero, ends it after so
	// long without hearing a sender. With Once, Receive hears out the last seconds of
	// a send, so that the next call does not take them for a new transfer.
	Once    bool
	Timeout time.Duration

	// Feedback allows answers to a UDP sender that asks for them. Without it, a UDP
	// receiver never transmits.
	Feedback bool

	// Trust, if set, has the keys of which one must have signed a transfer. Identity
	// opens transfers that were encrypted to it. Over QUIC they are the sender's keys
	// and ours, by default a new one, and Insecure accepts any sender.
	Identity *keys.Identity
	Trust    []keys.PublicKey
	Insecure bool
	// Secret, if set, must have sealed every datagram. Others are dropped unread.
	Secret []byte

	// Interface is where to join a group: a name or an address. The default is the route's.
	Interface string

	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64

	// OnEvent, if set, is told what happens, starting with [Listening].
	OnEvent func(Event)
}

// The ways in which transfers fail. Events have the details.
var (
	ErrIncomplete = report.ErrIncomplete
	ErrRefused    = report.ErrRefused
)

// A SilenceError reports that no transfer was heard.
type SilenceError struct {
	Listening
	Multicast bool
	After     time.Duration // zero if the link came to its end
	Datagrams int64         // that came, but announced no transfer
	Obstacle  string        // a cause that this machine knows of, if any
}

func (e *SilenceError) Error() string {
	message := "no transfer was found in " + e.URL
	if e.After > 0 {
		message = fmt.Sprintf("no sender was heard for %v on %s (interface %s)", e.After, e.URL, cmp.Or(e.Interface, "any"))
	}
	if e.Datagrams > 0 {
		message += fmt.Sprintf(", though %s came", units.Count(e.Datagrams, "datagram"))
	}
	return message
}

// Receive takes transfers until ctx ends, the link does, or Once or Timeout says so.
// Each transfer that it hears of ends in one [Complete], [Incomplete], [Refused] or
// [Missed] event.
//
// If ctx ended it, it returns ctx's error, and unfinished transfers stay staged: the
// next call gives them their events. Otherwise it returns nil if all transfers were
// completed, or a [*SilenceError] if there were none. For a refusal it returns an
// error that wraps [ErrRefused] and the cause, and for any other failure one that
// wraps [ErrIncomplete].
func (r *Receiver) Receive(ctx context.Context, at Endpoint) error {
	return r.receive(ctx, realSurroundings(), at)
}

func (r *Receiver) once() bool { return r.Once || r.Writer != nil || r.Image != "" }

func (r *Receiver) trust() quic.Trust {
	return quic.Trust{Identity: r.Identity, Peers: r.Trust, Anyone: r.Insecure}
}

func (r *Receiver) check() error {
	switch {
	case r.Out != "" && r.Writer != nil:
		return errors.New("files go either to a directory or to a writer")
	case r.Image != "" && (r.Out != "" || r.Save != "" || r.Writer != nil):
		return errors.New("an image goes onto its target, and nowhere else")
	case len(r.Include) > 0 && (r.Out == "" || r.Mirror):
		return errors.New("files can be chosen only for a directory, and not in a mirror")
	case r.Out == "" && r.Save == "" && r.Writer == nil && r.Image == "":
		return errors.New("there is no directory to receive into")
	case r.Mirror && r.Out == "":
		return errors.New("a mirror needs a directory for its files")
	case r.Timeout < 0 || r.KeepPartial < 0 || r.MaxSize < 0 || r.MaxFiles < 0:
		return errors.New("no time and no limit can be negative")
	}
	if err := checkMemory(r.Memory); err != nil {
		return err
	}
	if _, err := glob.Compile(r.Include); err != nil {
		return err
	}
	return place.Policy(r.Existing).Check()
}
