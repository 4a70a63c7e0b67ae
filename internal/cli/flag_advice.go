package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/transport"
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
	if flag := keyFlagFor(cause); flag != "" && len(causes(cause)) == 1 {
		return " (" + flag + ")"
	}
	switch cause {
	case transport.ErrIsFeed:
		return " (--feed)"
	case transport.ErrNotFeed:
		return " (send it with --feed)"
	case transport.ErrTooFast:
		return " (--rate)"
	case transport.ErrTooManyFiles:
		return ", the most that --max-files allows"
	case archive.ErrRebuiltAsCopy:
		return " unless --in-place is given"
	case archive.ErrOverwrittenKept:
		return " unless --purge is given"
	case transport.ErrNoMirrors:
		return " unless --mirror is given"
	case transport.ErrIsImage:
		return " (--image)"
	case transport.ErrNotImage:
		return " (send it with --image)"
	case source.ErrNoMetadata:
		return " (--metadata)"
	case source.ErrMayBeShifted:
		return " (--dedup)"
	}
	switch cause := cause.(type) {
	case *transport.MatrixError:
		if cause.Code != "" {
			return fmt.Sprintf(" (--code %s)", cause.Code)
		}
		return fmt.Sprintf(" (--block-size %d)", cause.BlockSize)
	case *transport.SizeError:
		return " (--max-size)"
	case *transport.MemoryError:
		return " (--memory)"
	case *transport.CountError:
		return " (--max-files)"
	case *transport.RoomError:
		if cause.Reserve > 0 {
			return " unless --max-size is given"
		}
	case *transport.UnfoldError:
		return "; if that is as meant, allow it with --max-files"
	case *transport.MTUError:
		return " (--mtu)"
	case *transport.BlocksLostError:
		if cause.MTU > link.MinMTU {
			return " (try a smaller --mtu)"
		}
	case *transport.UnfitError:
		return "; send with " + mtuAdvice(cause)
	case *transport.KeySizeError:
		return " (--mtu)"
	}
	return ""
}

const feedbackHint = "a receiver answers only if it runs with --feedback and has a way back"

// warningHints say what to try after a warning with this cause.
func warningHints(cause error) []string {
	if overloaded, ok := errors.AsType[*transport.OverloadError](cause); ok {
		return overloadHints(overloaded)
	}
	if wraps[*transport.AlteredError](cause) {
		return []string{"a send with --since 0 makes the mirror exact again"}
	}
	if wraps[*transport.UnansweredError](cause) {
		return []string{
			feedbackHint,
			"does a firewall drop UDP on the way there, or on the way back to this machine?",
			"if no answer can come, leave out --confirm and give a fixed --rate",
		}
	}
	return nil
}

func mtuAdvice(e *transport.UnfitError) string {
	if e.LocalMTU > 0 {
		return fmt.Sprintf("--mtu %d or less", e.LocalMTU)
	}
	return "a lower --mtu"
}

// keyFlagFor returns the flag that bears on sealed traffic which is dropped, or nothing for any other error.
func keyFlagFor(err error) string {
	switch {
	case errors.Is(err, transport.ErrNoIdentity):
		return "--identity"
	case errors.Is(err, transport.ErrOtherRecipients):
		return "--encrypt-to"
	case errors.Is(err, transport.ErrWrongSecret):
		return "--secret"
	}
	return ""
}
