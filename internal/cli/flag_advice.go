package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/internal/mirror/replica"
	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/source"
)

// nameFlags adds to a message from the library the flags that would help. Each goes
// right behind the words of its cause, which err is or wraps.
func nameFlags(message string, err error) string {
	var replacements []string
	for _, cause := range causes(err) {
		if advice := flagAdvice(cause); advice != "" {
			replacements = append(replacements, cause.Error(), cause.Error()+advice)
		}
	}
	return strings.NewReplacer(replacements...).Replace(message)
}

// createCauses are those that the warnings of a new set may have, which are only text.
var createCauses = errors.Join(source.ErrNoMetadata, source.ErrMayBeShifted)

// causes lists an error and all that it wraps.
func causes(err error) []error {
	all := []error{err}
	switch err := err.(type) { //nolint:errorlint // this is the walk that errors.As makes
	case nil:
		return nil
	case interface{ Unwrap() error }:
		all = append(all, causes(err.Unwrap())...)
	case interface{ Unwrap() []error }:
		for _, inner := range err.Unwrap() {
			all = append(all, causes(inner)...)
		}
	}
	return all
}

// flagAdvice returns the words that follow a cause, if a flag bears on it.
//
//nolint:errorlint // a cause is already unwrapped
func flagAdvice(cause error) string {
	switch cause {
	case inputset.ErrTooManyEntries:
		return ", the most that --max-files allows"
	case limits.ErrRebuiltAsCopy:
		return " unless --in-place is given"
	case limits.ErrOverwrittenKept:
		return " unless --purge is given"
	case sink.ErrNoMirrors:
		return " unless --mirror is given"
	case sink.ErrIsImage:
		return " (--image)"
	case sink.ErrNotImage:
		return " (send it with --image)"
	case source.ErrNoMetadata:
		return " (--metadata)"
	case source.ErrMayBeShifted:
		return " (--dedup)"
	}
	switch cause := cause.(type) {
	case *codec.MatrixError:
		if cause.Code != codec.Best {
			return fmt.Sprintf(" (--code %s)", cause.Code)
		}
		return fmt.Sprintf(" (--block-size %d)", cause.BlockSize)
	case *limits.SizeError:
		return " (--max-size)"
	case *bundle.MemoryError:
		return " (--memory)"
	case *limits.CountError:
		return " (--max-files)"
	case *limits.RoomError:
		if cause.Reserve > 0 {
			return " unless --max-size is given"
		}
	case *inputset.UnfoldError:
		return "; if that is as meant, allow it with --max-files"
	case *udp.MTUError:
		return " (--mtu)"
	case *send.BlocksLostError:
		if cause.MTU > link.MinMTU {
			return " (try a smaller --mtu)"
		}
	case *link.UnfitError:
		return "; send with " + mtuAdvice(cause)
	case *seal.KeySizeError:
		return " (--mtu)"
	case seal.DropError:
		return " (" + keyFlagFor(cause.Cause) + ")"
	}
	return ""
}

const feedbackHint = "a receiver answers only if it runs with --feedback and has a way back"

// warningHints say what to try after a warning with this cause.
func warningHints(cause error) []string {
	if overloaded, ok := errors.AsType[*overload.Error](cause); ok {
		return overloadHints(overloaded)
	}
	if wraps[*replica.AlteredError](cause) {
		return []string{"a send with --since 0 makes the mirror exact again"}
	}
	if wraps[*send.UnansweredError](cause) {
		return []string{
			feedbackHint,
			"does a firewall drop UDP on the way there, or on the way back to this machine?",
			"if no answer can come, leave out --confirm and give a fixed --rate",
		}
	}
	return nil
}

func mtuAdvice(e *link.UnfitError) string {
	if e.LocalMTU > 0 {
		return fmt.Sprintf("--mtu %d or less", e.LocalMTU)
	}
	return "a lower --mtu"
}

func keyFlagFor(cause seal.Cause) string {
	switch cause {
	case seal.IdentityMissing:
		return "--identity"
	case seal.OtherRecipients:
		return "--encrypt-to"
	}
	return "--secret"
}
