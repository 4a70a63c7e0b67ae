package transport

import (
	"cmp"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/internal/mirror/origin"
	"github.com/par3cast/par3cast/internal/mirror/replica"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/source"
)

// The ways in which a call fails. Events have the details.
var (
	// ErrSettings is about an endpoint's form or a field's value, and comes before any work.
	ErrSettings = errors.New("invalid settings")
	// ErrIncomplete says that too little came, or that a feed has dropped messages.
	ErrIncomplete = report.ErrIncomplete
	// ErrRefused says that a receiver did not take a transfer, or a part of it.
	ErrRefused = report.ErrRefused
	// ErrUnconfirmed says that the timeout came before the confirmations.
	ErrUnconfirmed = report.ErrUnconfirmed
	// ErrUntrusted says that one end of a QUIC connection does not accept the other's key.
	ErrUntrusted = quic.ErrUntrusted
	// ErrLink says that a link could not be written to or read from.
	ErrLink = link.ErrBroken
)

// Causes, for [errors.Is]. The error of a call may wrap them, and so may the Err of a [Refused] or a [Warning].
var (
	ErrDeclined     = report.ErrDeclined         // by [Receiver.Accept], whose error is wrapped too
	ErrUnsigned     = signing.ErrUnsigned        // and the receiver has keys to trust
	ErrTooNew       = body.ErrTooNew             // the sender uses what this version lacks
	ErrTooManyFiles = inputset.ErrTooManyEntries // for [Receiver.MaxFiles], as its index shows
	ErrNoMirrors    = sink.ErrNoMirrors          // it is an update, and the receiver has no Mirror
	ErrIsImage      = sink.ErrIsImage            // and the receiver has no Image
	ErrNotImage     = sink.ErrNotImage           // and the receiver takes nothing else
	ErrIsFeed       = sink.ErrIsFeed             // and the receiver has no OnMessage
	ErrNotFeed      = sink.ErrNotFeed            // and the receiver takes nothing else
	ErrInUse        = image.ErrInUse             // the target of an image is mounted or in use

	ErrWrongSecret     = seal.ErrWrongSecret     // the two ends differ in their Secret
	ErrNoIdentity      = seal.ErrNoIdentity      // it is encrypted to keys, and the receiver has none
	ErrOtherRecipients = seal.ErrOtherRecipients // it is encrypted to other keys

	ErrChanged      = source.ErrChanged   // an input, while it was read
	ErrDamagedState = stored.ErrDamaged   // that of a mirror
	ErrTooFast      = report.ErrTooFast   // the input of a feed has to wait
	ErrNoTrust      = quic.ErrNoTrust     // QUIC needs Trust or Insecure
	ErrUnreachable  = quic.ErrUnreachable // no QUIC receiver answered
)

// Causes with data, for [errors.As] with a pointer to each.
type (
	// A SizeError reports more Bytes than the Limit of [Receiver.MaxSize].
	SizeError = limits.SizeError
	// A CountError reports a Count beyond the Limit of [Receiver.MaxFiles].
	CountError = limits.CountError
	// An UnfoldError reports a tree of far more Entries than it has packets. A higher MaxFiles allows it.
	UnfoldError = inputset.UnfoldError
	// A RoomError reports that more bytes are Needed in a Dir than are Free, less any Reserve.
	RoomError = limits.RoomError
	// A MemoryError reports a bundle for whose list more memory is Needed than the Limit.
	MemoryError = bundle.MemoryError
	// A MatrixError reports a goal that the matrix cannot serve, and a Code or a BlockSize that can.
	MatrixError = codec.MatrixError

	// An MTUError reports that more was Asked than the Most that an Interface takes.
	MTUError = udp.MTUError
	// A KeySizeError reports that a recipient's key is longer than a datagram, by an Excess of bytes.
	KeySizeError = seal.KeySizeError
	// A BlocksLostError tells a sender that a receiver gets no packet as large as the MTU.
	BlocksLostError = send.BlocksLostError
	// An UnfitError tells a receiver that no block of a BlockSize comes. LocalMTU is set if that is the cause.
	UnfitError = link.UnfitError
	// An OverloadError reports that of the bits a second that are Sent, few are Arriving.
	OverloadError = overload.Error
	// An UnansweredError reports that the rate To a destination cannot be found, since nobody answers.
	UnansweredError = send.UnansweredError
	// An UntrustedError names the Key that is not accepted, and says whether it is Ours.
	UntrustedError = quic.UntrustedError

	// An UnknownVersionError reports a [Sender.Since] that the mirror's state does not have.
	UnknownVersionError = origin.UnknownVersionError
	// An AlteredError reports a Count of files, and the First, that differ from what a mirror has delivered.
	AlteredError = replica.AlteredError
	// A PartlyWrittenError reports a Target that is neither what it was nor the image.
	PartlyWrittenError = image.PartlyWrittenError
)

// A settingsError is an ErrSettings that reads as its cause alone.
type settingsError struct{ error }

func (e settingsError) Unwrap() []error { return []error{ErrSettings, e.error} }

// invalid marks the first error, if there is one, as an ErrSettings.
func invalid(errs ...error) error {
	if err := cmp.Or(errs...); err != nil {
		return settingsError{err}
	}
	return nil
}
