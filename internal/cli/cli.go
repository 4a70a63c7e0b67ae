// Package cli is the commands par3send and par3recv: their flags, their output
// and their exit codes.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/gf"
	"github.com/par3cast/par3cast/internal/version"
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

func hinted(err error, hints ...string) error { return hintedError{err, hints} }

// A failure is an error from a command's work. Any other comes from cobra, and
// so is about usage.
type failure struct{ error }

func (e failure) Unwrap() error { return e.error }

// action adapts a command's work for cobra.
func action(work func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := work(cmd, args)
		if _, isUsage := errors.AsType[usageError](err); err == nil || isUsage || errors.Is(err, transport.ErrSettings) {
			return err
		}
		return failure{err}
	}
}

func execute(root *cobra.Command, out *output, args []string) int {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25) // the default would let the heap grow to twice --memory
	}
	// quic-go would log its own warning about a small socket buffer, beside ours.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // a reader that goes away is an error like any other
	context.AfterFunc(ctx, stop)                            // a second signal ends the process at once

	root.SetArgs(append([]string{}, args...))

	cmd, err := root.ExecuteContextC(ctx)
	out.stopProgress()
	if err == nil {
		return exitDone
	}
	code := exitCode(err)
	if code == exitUsage {
		out.json = out.json || slices.Contains(args, "--json") // parsing may have stopped before it
		advice, _ := errors.AsType[hintedError](err)
		err = hinted(err, append(advice.hints, fmt.Sprintf("see '%s --help'", cmd.CommandPath()))...)
	}
	out.fail(err)
	return code
}

func exitCode(err error) int {
	_, failed := errors.AsType[failure](err)
	_, silent := errors.AsType[*transport.SilenceError](err)
	switch {
	case !failed:
		return exitUsage
	case errors.Is(err, transport.ErrUntrusted) || errors.Is(err, transport.ErrRefused): // whatever befell other destinations
		return exitFailed
	case silent || errors.Is(err, transport.ErrIncomplete) || errors.Is(err, transport.ErrUnconfirmed) || errors.Is(err, archive.ErrIncomplete):
		return exitIncomplete
	case errors.Is(err, archive.ErrDamaged):
		return exitRepairable
	}
	return exitFailed
}

var errInterrupted = errors.New("interrupted before the work was done")

// interruptible words the error that a signal causes.
func interruptible(err error) error {
	if errors.Is(err, context.Canceled) {
		return errInterrupted
	}
	return err
}

// finishRoot adds what both commands have.
func finishRoot(root *cobra.Command, out *output) *cobra.Command {
	root.SilenceErrors, root.SilenceUsage, root.Version = true, true, version.Number
	cobra.AddTemplateFunc("kernel", gf.Kernel)
	root.SetVersionTemplate("{{.Name}} {{.Version}} ({{kernel}} kernel)\n")
	root.SetUsageTemplate(root.UsageTemplate() + exitCodes)
	root.PersistentFlags().BoolVar(&out.json, "json", false, "print events as JSON, one a line")
	return root
}

// Commands returns par3send and par3recv, to make their manuals from.
func Commands() []*cobra.Command {
	return []*cobra.Command{newSendCommand(newOutput("par3send")), newReceiveCommand(newOutput("par3recv"))}
}
