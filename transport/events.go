package transport

import (
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// An Event is one of this package's types [Plan], [Sent], [SentFile], [Listening],
// [File], [Saved], [Mirrored], [Behind], [Complete], [Incomplete], [Refused], [Missed],
// [Dropped], [LinkDown], [LinkUp], [Warning], [Progress] and [PeerStatus]. More may be added.
// Each is a [log/slog.LogValuer], whose group has its kind and the fields that are not zero.
//
// The callback gets one event at a time, also from several calls of one Sender or
// Receiver, and holds them up while it runs. So it must not wait for such a call.
// Names and texts may come from the wire: escape them before they reach a
// terminal.
type Event interface{ event() }

// A Plan says what a send costs and survives.
type Plan struct {
	To             string // the destination
	Name           string
	Files, Bytes   int64
	BlockSize      int
	Blocks         int64
	RecoveryBlocks int64
	Datagrams      int64
	WireBytes      int64         // with IP and UDP headers
	Duration       time.Duration // zero if the send is not paced

	// SurvivesLoss and SurvivesOutage hold in 99.9% of runs: both at once, or with
	// [Redundancy] each by itself. A send that is not paced claims no outage.
	SurvivesLoss   float64
	SurvivesOutage time.Duration
	// Rounds is 1, more for a carousel, or [Endless]. The costs are those of all
	// rounds, or if they are endless, of one.
	Rounds int
	// Pipe says that the figures are those of a pipe's first piece.
	Pipe bool
	// Interface is the name of the one that the datagrams leave through. It is empty
	// for a file, and for a connection of the caller's.
	Interface string
	// FindsRate says that the rate is yet to be found. Duration is then the least that
	// the send can take, and zero unless the rate has a limit.
	FindsRate bool
	// Bundled says that Files and Bytes are what the transfer unpacks to. The rest is its real cost.
	Bundled bool
	// Version is the one that a mirror's update makes, and Since is as in [Sender].
	Version, Since string
	// Deleted counts the files and links that it takes away.
	Deleted int64
	// Image says that Bytes is the size of a disk [Image]. A send of one leaves the costs zero,
	// since it compresses as it goes.
	Image bool
	// Feed says that the figures are those of the first piece of a [Feed].
	Feed bool
}

// Sent reports that a transfer has left for a destination. On a one-way link that
// is all a sender knows. It comes also when too few receivers have confirmed.
type Sent struct {
	To        string
	Set       packetio.SetID
	Datagrams int64
	WireBytes int64
	Duration  time.Duration

	// Receivers are those that answered, if the sender asked.
	Receivers []Peer
	// Rate is the one that was found, in bits a second: the mean while blocks were
	// leaving. It is zero if the rate was fixed, or the send too short to tell.
	Rate float64
}

// Confirmed counts the receivers that have verified the files.
func (s Sent) Confirmed() (n int) {
	for _, r := range s.Receivers {
		if r.Confirmed {
			n++
		}
	}
	return n
}

// SentFile reports that a regular file has left for a destination, and was confirmed if
// that was asked for. It comes before the transfer's [Sent]. A pipe is one file.
// It needs [Sender.RecordFiles].
type SentFile struct {
	To    string
	Set   packetio.SetID
	Path  string // in the transfer, with slashes; for a pipe, its name
	Bytes int64
	// Hash is as in [File]. It is empty only if a receiver that had the files already has
	// confirmed, and the send ended before they were read.
	Hash string
}

// A Peer is a receiver that answered.
type Peer struct {
	Address   string
	Confirmed bool
	Refusal   string // why it refused the transfer, if it did
}

// A PeerStatus tells a sender how a receiver that answers is getting on. It comes when
// one appears, finishes, is left behind or is back. While a transfer is under way, it also
// comes once a second for each that is at work, and in a crowd once in up to five.
type PeerStatus struct {
	To      string // the destination
	Set     packetio.SetID
	Address string
	// Place tells the receivers at one address apart. It survives their restarts.
	Place uint64
	// Previous is the State of the receiver's last event, and empty in its first.
	State, Previous PeerState
	// Reason says why it has refused, or was left behind.
	Reason string
	// Done is its share of the transfer, or of what a pipe has brought so far. Loss is
	// the share of the latest datagrams that it has missed.
	Done, Loss float64
	// SetsPace says that the rate which is being found is this receiver's. Rate is then
	// that, in bits a second.
	SetsPace bool
	Rate     float64
}

// A PeerState is what a receiver is doing. More may be added.
type PeerState string

// The states of a receiver.
const (
	PeerReceiving   PeerState = "receiving"
	PeerSlow        PeerState = "slow"      // it takes less than [Sender.MinRate], and is served after the others
	PeerSilent      PeerState = "silent"    // it has stopped answering, and is still waited for
	PeerVerifying   PeerState = "verifying" // it needs no more blocks for now
	PeerConfirmed   PeerState = "confirmed"
	PeerRefused     PeerState = "refused"
	PeerLeftBehind  PeerState = "left_behind" // it is no longer waited for
	PeerUnconfirmed PeerState = "unconfirmed" // the send has ended while it was at work
)

// Listening reports that packets can be received.
type Listening struct {
	URL       string // with the real port
	Interface string // empty unless the socket is on one
	Key       string // over QUIC, the ID of the receiver's key
}

// File reports that a file is in place, whole and verified.
type File struct {
	Set   packetio.SetID
	Path  string // in the output directory, with slashes
	Bytes int64
	// Hash is the content's BLAKE3, as the 64 hex digits that b3sum prints. It is empty
	// if another program has made the set, and left the file's hash or some of its bytes out.
	Hash string
	// Signer is the ID of the trusted key whose signature was verified. It is empty without
	// [Receiver.Trust], over QUIC, and for a pipe whose pieces different keys have signed.
	Signer string
}

// Saved reports that a transfer was written as .par3 files.
type Saved struct {
	Set  packetio.SetID
	Path string // of the index file, in the directory for saves
}

// Mirrored reports that a mirror's update is in place, or was already. Its [Complete] follows.
type Mirrored struct {
	Set           packetio.SetID
	Name, Version string
	// Written and Deleted count files and links.
	Written, Deleted int64
}

// Behind reports a mirror's update that does not fit the tree, and has changed nothing. Its
// [Incomplete] follows.
type Behind struct {
	Set  packetio.SetID
	Name string
	// Version is a short text for [Sender.Since].
	Version string
	Message string
}

// Complete reports that a transfer is whole.
type Complete struct {
	Set            packetio.SetID
	Name           string
	Files, Bytes   int64
	Blocks         int64
	BlocksRepaired int64
	Losses
	// Margin is the share of the planned recovery blocks that was not needed.
	Margin float64
	// Executables counts the files that their sender has marked as programs.
	Executables int64
	// Hash and Signer are as in [File]. Only a transfer of one file has a Hash, and a pipe
	// unless it is only saved.
	Hash, Signer string
	// Feed says that it is a [Feed] that has ended without a gap, after so many Messages.
	Feed     bool
	Messages int64
}

// Incomplete reports that a transfer ended short. Its whole files were
// delivered and its blocks stay staged, so sending it again can complete it.
type Incomplete struct {
	Set           packetio.SetID
	Name          string
	Creator       string  // the sending program
	Blocks        int64   // in the transfer
	BlocksMissing int64   // still needed, those of the index included
	TopUp         float64 // the share of recovery blocks that would complete it
	IndexMissing  bool    // the list of files did not come, so none was delivered
	Missing       []string
	Staging       string // the directory that has the blocks
	Losses
	// Ticket, if there is one, is for [Sender.TopUp].
	Ticket string
	// CutOff, for a pipe, says why it ends after Bytes. It cannot be completed.
	CutOff string
	Bytes  int64
	// Outage is about the longest time in which the link carried nothing, if there
	// was one. OutageLosses are those of the LinkLosses that fell into outages.
	Outage       time.Duration
	OutageLosses int64
	// Bundled says that it was sent compressed, and Mirror that it is an update. None of its files is delivered then.
	Bundled, Mirror bool
	// Behind says that it has all come, and is the update of a [Behind] event.
	Behind bool
	// Image says that it is a disk image. CutOff then says why it has ended, and Bytes how much of the target is right.
	Image bool
	// Feed says that it is a [Feed], which has delivered so many Messages. CutOff then says why it is not complete.
	Feed     bool
	Messages int64
}

// Losses counts a transfer's datagrams, up to the last announcement heard.
type Losses struct {
	Datagrams  int64 // that the sender sent
	LinkLosses int64 // that never reached this host, or came damaged
	LocalDrops int64 // that this host dropped because it fell behind
}

// Refused reports that a transfer, a part of one, or a sender was not taken.
type Refused struct {
	Set     packetio.SetID // zero for a sender over QUIC
	Key     string         // the ID of a sender's key that is not trusted
	Message string
	Err     error // the cause, for [errors.Is] and [errors.As]
}

// Missed reports transfers of a pipe or a watched folder of which nothing came, or a gap in a feed.
// For a folder it may come 5 s late, since it waits for the sender to repeat their names.
type Missed struct {
	Name      string
	Transfers int64
	Message   string
	Files     *MissedFiles // nil if nothing is known of them
	// Messages is the size of a gap in a [Feed], which goes on. Transfers is zero then.
	Messages int64
}

// MissedFiles is what a watcher has said of the batches that were missed. With
// [Receiver.Trust] a trusted key has signed that, and otherwise it is anyone's word.
type MissedFiles struct {
	// Paths are in the watched folder, with slashes, sorted and each once. None has a
	// control character, a backslash, or an element that is empty, "." or "..".
	Paths []string
	// Count is how many files and links were in those batches of which anything is known.
	Count int64
	// Partial says that the batches may have had others than Paths.
	Partial bool
}

// Dropped reports messages of a [Feed] that a sender has given up. It comes at most once a second for each reason.
type Dropped struct {
	To       string // empty if that is for all destinations
	Messages int64
	Reason   DropReason
	Message  string
}

// A DropReason says why messages were dropped. More may be added.
type DropReason string

// The reasons.
const (
	DropTooLong DropReason = "too_long" // beyond [MaxMessage]
	DropTooFast DropReason = "too_fast" // too many waited
	DropUnsent  DropReason = "unsent"   // the link failed, nobody confirmed, or the send was stopped; some may have arrived
)

// LinkDown reports that a sender's heartbeat has stopped, or to a sender, that
// its interface is dead.
type LinkDown struct{ Message string }

// LinkUp reports the end of a [LinkDown].
type LinkUp struct{ Message string }

// Warning reports something that did not stop the work.
type Warning struct {
	Message string
	Err     error // the cause, if that was an error
}

// Progress comes several times a second while a transfer is under way. Where receivers
// answer, a sender's Total follows what they still lack, and Done never reaches it.
type Progress struct {
	To          string // for a sender
	Set         packetio.SetID
	Name        string
	Done, Total int64         // bytes: on the wire for a sender, in blocks for a receiver; an endless send has no Total
	Loss        float64       // the share of datagrams that a receiver has missed
	Left        time.Duration // until the sender ends; negative if unknown
}

func (Plan) event()       {}
func (Sent) event()       {}
func (SentFile) event()   {}
func (Listening) event()  {}
func (File) event()       {}
func (Saved) event()      {}
func (Mirrored) event()   {}
func (Behind) event()     {}
func (Complete) event()   {}
func (Incomplete) event() {}
func (Refused) event()    {}
func (Missed) event()     {}
func (Dropped) event()    {}
func (LinkDown) event()   {}
func (LinkUp) event()     {}
func (Warning) event()    {}
func (Progress) event()   {}
func (PeerStatus) event() {}
