// Package sink is where verified files go: a directory, a writer, or nowhere.
//
// The receiving loop and the deliverer know only the interfaces here. A new kind
// of output is a new [Output], which package transport chooses from the settings.
package sink

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/packetio"
)

// A Sink takes the files of one transfer after another, on the deliverer's goroutine.
type Sink interface {
	// Put returns when what it took is durable, for the staged blocks go then.
	Put(ctx context.Context, d Delivery) (Receipt, error)
}

// An Output is the sink for a receiver's independent transfers, and makes a
// Stream for each series whose transfers must keep their order.
type Output interface {
	Sink
	// Check refuses by its announcement a transfer that Put would refuse.
	Check(a body.Announcement) error
	// Stream returns the sink for the pieces of a run. It takes nothing until Put.
	Stream(run uint64) Stream
}

// A Stream takes the pieces of one pipe, in order.
type Stream interface {
	Sink
	// Close ends the stream. If it is short of its last piece, partial names the
	// file that has its start, if there is one. A stream that is only suspended
	// can be taken up by the next receiver.
	Close(suspended bool) (partial string, err error)
}

// A Keeper is an Output in which a receiver finds again what an earlier one has put.
type Keeper interface {
	// FindPlaced counts as whole the files that a delivery placed before it was cut short.
	FindPlaced(ctx context.Context, d Delivery) error
	// Suspended takes up the streams that an earlier receiver has not ended, if they are wanted.
	// It waits up to patience for that receiver to let go of them.
	Suspended(isWanted func(label string) bool, patience time.Duration) []Suspended
}

// A Suspended stream has had the pieces before Next.
type Suspended struct {
	Stream    Stream
	Run, Next uint64
	Label     string
	Bytes     int64
	Signer    string // of all those pieces, if they have one
	// Reported says that it was reported as cut off when its receiver stopped.
	Reported bool
	// Finished says that it has had its name. Only its staging was left.
	Finished bool
}

// A Finite Output takes only so much.
type Finite interface {
	// IsSpent reports whether nothing more can go there. Any goroutine may call it.
	IsSpent() bool
}

// A Blockable Output may wait for a reader without end.
type Blockable interface {
	// IsBlocked reports whether it has been waiting for a while. Any goroutine may call it.
	IsBlocked(now time.Time) bool
}

// A Delivery is the verified files of a transfer.
type Delivery struct {
	Set      packetio.SetID
	Label    string
	Sequence uint64
	Piece    body.Piece
	Repeat   body.Repeat
	SignedAt time.Time // zero where signatures do not count
	Signer   string    // the ID of the key whose signature was verified, if one was

	Tree  *inputset.Tree
	Files Files
	// Staged are those same files, unless they have been unpacked.
	Staged *staging.Files
	// Packed is nil unless they are a bundle, or have come out of one.
	Packed *Packed
	// Dir is where they are staged. For a directory sink, that is the directory.
	Dir safefs.Dir
	// Resumed says that an earlier delivery of the set may have been cut short.
	Resumed bool
	// RefusedAt, if not zero, is when this delivery first failed. What has come since is newer.
	RefusedAt time.Time
}

// Files give the content of a delivery's files, by their entries. They say which are whole.
type Files interface {
	place.Content
	Digest(entry int) fingerprint.Digest
	Open(entry int) (io.ReadCloser, error)
}

// IsWhole reports whether every file is.
func (d Delivery) IsWhole() bool { return d.Staged == nil || len(d.Staged.Incomplete) == 0 }

// openOnlyFile reads a transfer that is to be a stream of bytes.
func (d Delivery) openOnlyFile() (io.ReadCloser, error) {
	if files, _ := d.Tree.Totals(); files != 1 {
		return nil, UnfitError{notOneFile(uint64(files))}
	}
	i := slices.IndexFunc(d.Tree.Entries, func(e inputset.Entry) bool { return e.Kind == inputset.File })
	return d.Files.Open(i)
}

func notOneFile(files uint64) error {
	return fmt.Errorf("it has %d files, and only one can go to a stream", files)
}

// A Receipt says what a sink has done, also beside an error.
type Receipt struct {
	// Streamed counts the bytes that went into a stream.
	Streamed int64
	// Omitted says what was left out on purpose, if anything was.
	Omitted string
	// Digest is that of a whole pipe, after its last piece. It is zero if it is not known.
	Digest fingerprint.Digest
	// LeftOut counts the files that were not wanted, or not new, and LeftOutBytes their bytes.
	LeftOut, LeftOutBytes int64
	// IsRepeat says that a mirror has had the update, or a later one, and has taken none of its files.
	IsRepeat bool
	// IsReplaced says that what a catalogue's batch lacks is out of date, and no longer wanted.
	IsReplaced bool
	// Version is the answer to a mirror's query.
	Version string
}

// An UnfitError refuses a transfer that this sink can never take.
type UnfitError struct{ Err error }

func (e UnfitError) Error() string { return e.Err.Error() }
func (e UnfitError) Unwrap() error { return e.Err }

// A NameError reports the entries that could not be stored. The others were.
type NameError struct {
	First error
	Count int
}

func (e *NameError) Error() string {
	if e.Count > 1 {
		return fmt.Sprintf("%v (and %d more)", e.First, e.Count-1)
	}
	return e.First.Error()
}

func (e *NameError) Unwrap() error { return e.First }

// None is the Output of a receiver that only saves. It is its own Stream.
type None struct{}

// Put implements Sink.
func (None) Put(_ context.Context, d Delivery) (Receipt, error) {
	_, bytes := d.Tree.Totals()
	return Receipt{Streamed: bytes}, nil
}

// Check implements Output.
func (None) Check(body.Announcement) error { return nil }

// Stream implements Output.
func (None) Stream(uint64) Stream { return None{} }

// Close implements Stream.
func (None) Close(bool) (string, error) { return "", nil }
