package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// A Receiver receives files. It needs Out, OnFile, OnMessage, Writer, Save or Image, and nothing else.
type Receiver struct {
	// Out is the directory for the files: whichever has that name when they come. It
	// is made if it is missing. Unfinished transfers wait in its subdirectory
	// .par3cast, and Receive starts by finishing those as far as it can.
	Out string

	// OnFile, in place of Out, is called with each regular file that is whole and verified, one at
	// a time. Links are left out with a [Warning], and a pipe is one file. An error refuses the
	// rest of that transfer. Transfers wait in memory while they fit a seventh of Memory, and
	// otherwise in [os.TempDir]; nothing is kept for a later call.
	OnFile func(IncomingFile) error
	// OnMessage is called with each message of a [Feed], in its order, and never while OnFile
	// runs. An error ends Receive. Without it, feeds are refused.
	OnMessage func(Message) error
	// Accept, if set, is asked before anything of a transfer, a pipe or a feed is staged. An error
	// declines it: that is [Refused] with [ErrDeclined], and does not count for Once. No packets
	// are taken while it runs, but OnFile or OnMessage may run beside it.
	Accept func(Offer) error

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

	// Include, if set, has patterns for the only files to deliver to Out or OnFile, as [Sender.Exclude] has them.
	Include []string

	// Existing says what happens when a different file has a name already: [KeepExisting], which
	// is the default, [ReplaceExisting] or [SkipExisting]. An identical file is left alone.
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

// The values of [Receiver.Existing].
const (
	KeepExisting    = "keep"    // and number the new file
	ReplaceExisting = "replace" // with the new file
	SkipExisting    = "skip"    // the new file is left out
)

// An IncomingFile is a whole and verified file, for [Receiver.OnFile].
type IncomingFile struct {
	Set packetio.SetID
	// Name is the label of its transfer. Path is its own in there, with slashes, and leads
	// nowhere outside of a directory.
	Name, Path string
	Bytes      int64
	// Mode has the permissions. It and ModTime are zero if the sender had none.
	Mode    fs.FileMode
	ModTime time.Time
	// Hash and Signer are as in [File].
	Hash, Signer string
	// Content can be read until OnFile returns.
	Content io.Reader
}

// A Message is one of a [Feed], for [Receiver.OnMessage].
type Message struct {
	// Name is the feed's label, and Signer is as in [File].
	Name, Signer string
	// Data is the receiver's to keep.
	Data []byte
	// More says that another follows at once. A program that buffers messages writes them out when it
	// is false, since the sender gets its confirmation then.
	More bool
}

// An Offer is what a sender announces, for [Receiver.Accept]. Nothing of it is verified yet:
// MaxSize, MaxFiles and Trust are what bind a sender.
type Offer struct {
	Set          packetio.SetID
	Name         string
	Files, Bytes int64 // zero for a pipe or a feed
	Pipe, Feed   bool
}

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

// A Listener is a Receiver whose endpoint is open. What comes waits there, as far as it has
// room, for the one call of Receive.
type Listener struct {
	// URL has the real port. Key is as in [Listening].
	URL, Key string

	receiving atomic.Pointer[receiving] // nil once it has been used or closed
}

// Listen is the start of [Receiver.Receive]. When it returns, a sender can begin.
// The Receiver must not change until the Listener has been used or closed.
func (r *Receiver) Listen(ctx context.Context, at Endpoint) (*Listener, error) {
	opened, err := r.listen(ctx, realSurroundings(), at)
	if err != nil {
		return nil, err
	}
	l := &Listener{URL: opened.listener.URL, Key: opened.listener.Key}
	l.receiving.Store(opened)
	return l, nil
}

// Receive is the rest of [Receiver.Receive]. It closes the Listener when it returns.
func (l *Listener) Receive(ctx context.Context) error {
	if opened := l.receiving.Swap(nil); opened != nil {
		return opened.run(ctx)
	}
	return net.ErrClosed
}

// Close releases a Listener on which Receive has not been called, and otherwise does nothing.
func (l *Listener) Close() error {
	if opened := l.receiving.Swap(nil); opened != nil {
		return opened.close(opened.listener.Link.Close())
	}
	return nil
}

func (r *Receiver) once() bool { return r.Once || r.Writer != nil || r.Image != "" }

func (r *Receiver) hasPlaceForFiles() bool {
	return r.Out != "" || r.Save != "" || r.Writer != nil || r.OnFile != nil
}

func (r *Receiver) trust() quic.Trust {
	return quic.Trust{Identity: r.Identity, Peers: r.Trust, Anyone: r.Insecure}
}

func (r *Receiver) check() error {
	switch {
	case r.Out != "" && r.Writer != nil:
		return errors.New("files go either to a directory or to a writer")
	case r.OnFile != nil && (r.Out != "" || r.Writer != nil || r.Save != ""):
		return errors.New("files that go to a function go nowhere else")
	case r.Image != "" && (r.hasPlaceForFiles() || r.OnMessage != nil || r.Accept != nil):
		return errors.New("an image goes onto its target, and nowhere else")
	case len(r.Include) > 0 && (r.Out == "" && r.OnFile == nil || r.Mirror):
		return errors.New("files can be chosen only for a directory, and not in a mirror")
	case !r.hasPlaceForFiles() && r.Image == "" && r.OnMessage == nil:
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
