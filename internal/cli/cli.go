// Package cli is the commands par3send and par3recv: their flags, their output
// and their exit codes.
//
// A command fills in a type of the library from its flags, and runs it. A reporter
// words the library's events, and a [console.Console] writes them without holding
// up the work. The library states facts; advice that names a flag is added here.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/gf"
	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/version"
)

// Send runs par3send and returns its exit code.
func Send(args []string) int { return execute("par3send", newSendCommand, args) }

// Receive runs par3recv and returns its exit code.
func Receive(args []string) int { return execute("par3recv", newReceiveCommand, args) }

// Commands returns par3send and par3recv, to make their manuals from.
func Commands() []*cobra.Command {
	out := console.New(context.Background(), "par3cast", os.Stdout, os.Stderr)
	return []*cobra.Command{newSendCommand(out), newReceiveCommand(out)}
}

func execute(program string, newRoot func(*console.Console) *cobra.Command, args []string) int {
	// quic-go would log its own warning about a small socket buffer, beside ours.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	// A reader that goes away gives an error like any other.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	out := console.New(ctx, program, os.Stdout, os.Stderr)
	defer out.Close()
	root := newRoot(out)
	root.PersistentPreRun = func(cmd *cobra.Command, _ []string) { tuneCollector(cmd.Flags()) }
	root.SetOut(out)
	root.SetArgs(append([]string{}, args...)) // for nil, cobra would read os.Args
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	code := exitCode(err)
	if code == exitUsage {
		out.JSON = out.JSON || slices.Contains(args, "--json") // parsing may have stopped before it
		err = hinted(err, append(hintsOf(err), fmt.Sprintf("see '%s --help'", cmd.CommandPath()))...)
	}
	reportError(out, err)
	return code
}

// finishRoot adds what both commands have.
func finishRoot(root *cobra.Command, out *console.Console) *cobra.Command {
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.Version = version.Number
	cobra.AddTemplateFunc("kernel", gf.Kernel)
	cobra.AddTemplateFunc("commit", version.Commit)
	cobra.AddTemplateFunc("flagHelp", flagHelp)
	root.SetVersionTemplate("{{.Name}} {{.Version}} ({{kernel}} kernel)\ncommit {{commit}}\n")
	root.SetUsageTemplate(usageTemplate)
	root.PersistentFlags().BoolVar(&out.JSON, "json", false, "print events as JSON, one per line")
	root.AddCommand(newKeygenCommand(root.Name(), out))
	return root
}
