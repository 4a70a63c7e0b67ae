package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/transport"
)

// The exit codes.
const (
	exitDone       = 0
	exitUsage      = 1
	exitFailed     = 2
	exitIncomplete = 3
	exitRepairable = 4
)

const exitCodes = `
Exit codes:
  0  done; after a one-way send that means sent, not received
  1  wrong usage
  2  the operation failed or was refused
  3  data is incomplete or beyond repair, or nothing arrived in time
  4  verify found damage that repair can mend
`

// A usageError is a mistake on the command line.
type usageError struct{ error }

// A hintedError comes with advice on what to try.
type hintedError struct {
	error
	hints []string
}

func (e hintedError) Unwrap() error { return e.error }

func hinted(err error, hints ...string) error { return hintedError{error: err, hints: hints} }

func hintsOf(err error) []string {
	advice, _ := errors.AsType[hintedError](err)
	return advice.hints
}

// A failure is an error from a command's work. Any other comes from cobra, and
// so is about usage.
type failure struct{ error }

func (e failure) Unwrap() error { return e.error }

// wraps reports whether err is or wraps an E.
func wraps[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// action adapts a command's work for cobra.
func action(work func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := work(cmd, args)
		if err == nil || wraps[usageError](err) || errors.Is(err, transport.ErrSettings) {
			return err
		}
		return failure{err}
	}
}

func exitCode(err error) int {
	switch {
	case !wraps[failure](err):
		return exitUsage
	case errors.Is(err, transport.ErrUntrusted), errors.Is(err, transport.ErrRefused): // whatever befell other destinations
		return exitFailed
	case wraps[*transport.SilenceError](err),
		errors.Is(err, transport.ErrIncomplete),
		errors.Is(err, transport.ErrUnconfirmed),
		errors.Is(err, archive.ErrIncomplete):
		return exitIncomplete
	case errors.Is(err, archive.ErrDamaged), errors.Is(err, archive.ErrProtectionDamaged):
		return exitRepairable
	}
	return exitFailed
}

var errInterrupted = errors.New("interrupted before the work was done")

// interruptible words the error that a signal causes.
func interruptible(err error) error {
	if !errors.Is(err, context.Canceled) {
		return err
	}
	if partly, ok := errors.AsType[*transport.PartlyWrittenError](err); ok {
		return fmt.Errorf("%w; %w", errInterrupted, partly)
	}
	return errInterrupted
}

// hintAtImage adds a hint to an error if one of some paths is a block device. The hint is a format for that path.
func hintAtImage(err error, paths []string, hint string) error {
	if wraps[*transport.PartlyWrittenError](err) {
		return hinted(err, "receive the image again: what is right on the target is kept")
	}
	if err == nil {
		return nil
	}
	for _, path := range paths {
		if info, absent := os.Stat(path); absent == nil && info.Mode().Type() == fs.ModeDevice {
			return hinted(err, fmt.Sprintf("%q is a block device; "+hint, path, path))
		}
	}
	return err
}
