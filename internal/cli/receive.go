package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/cli/hook"
	"github.com/par3cast/par3cast/internal/cli/metrics"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/transport"
)

// Receive runs par3recv and returns its exit code.
func Receive(args []string) int {
	out := newOutput("par3recv")
	return execute(newReceiveCommand(out), out, args)
}

func newReceiveCommand(out *output) *cobra.Command {
	c := &receiveCommand{out: out, Receiver: transport.Receiver{KeepPartial: 7 * 24 * time.Hour}}
	root := &cobra.Command{
		Use:   "par3recv --listen URL --out DIR",
		Short: "Receive what par3send sends",
		Long: `Receive transfers from par3send until stopped. Over UDP nothing is transmitted,
unless --feedback allows it.

A file gets its name only when it is whole and verified. An incomplete transfer
waits in DIR/.par3cast, and the same send again adds to it.`,
		Example: `  par3recv --listen udp://239.77.0.1:7700 --out inbox
  par3recv --listen udp://:7700 --out inbox --save archive --once --timeout 1m
  par3recv --listen 'udp://232.77.0.1:7700?source=10.0.0.1' --interface eth1 --out inbox
  par3recv --listen quic://:7700 --out inbox --identity receiver.key --trust sender.pub
  par3recv --listen file:photos.par3 --out inbox
  par3recv --listen udp://239.77.0.1:7700 --name photos.tar --out - | tar x`,
		Args: cobra.NoArgs,
		RunE: action(c.receive),
	}
	f := root.Flags()
	f.SortFlags = false
	f.Var(single(&c.listen, "URL"), "listen", "udp://HOST:PORT, udp://GROUP:PORT?source=ADDR, quic://HOST:PORT, or file:NAME (file:- is standard input)")
	f.Var(single(&c.Out, "dir"), "out", "where the files go, made if missing; - writes one file or pipe to standard output")
	f.Var(single(&c.Save, "dir"), "save", "also write each transfer there as .par3 files")
	f.BoolVar(&c.SaveData, "save-data", false, "put the data in those files too, as is done without --out")
	f.Var(single(&c.Name, "label"), "name", "take only transfers with this label")
	f.BoolVar(&c.Once, "once", false, "exit after one transfer")
	f.Var(duration(&c.Timeout), "timeout", "give up after this long without hearing a sender")
	f.StringVar(&c.Existing, "existing", "keep", "`choice` when a different file has the name: keep it and number the new one, replace it, or skip the new one")
	f.StringVar(&c.Interface, "interface", "", "`name` or address of the interface on which to join the group (default the route's)")
	f.BoolVar(&c.Feedback, "feedback", false, "answer a UDP sender that asks for confirmation")
	c.keys.add(f, &c.Insecure, "to decrypt with", "what is signed with, or a QUIC sender that has,")
	f.Var(duration(&c.KeepPartial), "keep-partial", "how long an incomplete transfer stays staged (default 7d)")
	f.Var(single(&c.exec, "command"), "exec", "run this in a shell after each transfer; it gets $PAR3CAST_STATUS, _NAME, _FILE_LIST and more")
	f.Var(single(&c.metrics, "address"), "metrics", "serve Prometheus metrics at HOST:PORT/metrics")
	limitFlags(f, &c.MaxSize, &c.MaxFiles)
	f.BoolVar(&c.UnsafeLinks, "unsafe-links", false, unsafeLinksUsage)
	memoryFlag(f, &c.Memory)
	root.AddCommand(append(newRepairCommands(c.out), newListCommand(c.out), newKeygenCommand(c.out))...)
	return finishRoot(root, out)
}

var keyFlagFor = map[seal.Cause]string{seal.IdentityMissing: "--identity", seal.OtherRecipients: "--encrypt-to"}

const unsafeLinksUsage = "also make symbolic links that may lead out of the directory"

type receiveCommand struct {
	transport.Receiver
	out                   *output
	listen, exec, metrics string
	keys                  keyFlags
	keysDiffer            bool // traffic came that they did not open
}

func (c *receiveCommand) receive(cmd *cobra.Command, _ []string) (err error) {
	c.out.stdoutBusy = c.Out == "-"
	switch {
	case c.listen == "":
		return usageError{errors.New("say where to listen with --listen, such as --listen udp://239.77.0.1:7700")}
	case c.Out == "" && c.Save == "":
		return usageError{errors.New("say where the files go with --out DIR, or --save DIR")}
	case c.Save == "-":
		return usageError{errors.New(`.par3 files go into a directory, not to standard output; for one named "-", write ./-`)}
	case c.SaveData && c.Save == "":
		return usageError{errors.New("--save-data needs --save DIR")}
	}
	if c.Identity, c.Trust, c.Secret, err = c.keys.load(); err != nil {
		return err
	}
	if c.out.stdoutBusy {
		c.Out, c.Writer, c.Once = "", os.Stdout, true
	}
	c.KeepPartial, c.out.keyIsNew = max(c.KeepPartial, 1), c.Identity == nil // to the library, 0 would mean for ever
	err = c.receiveObserved(cmd.Context())
	if errors.Is(err, quic.ErrNoTrust) {
		return hinted(fmt.Errorf("%w: give --trust or --insecure", err), keySetup(c.listen)...)
	}
	if silence, ok := errors.AsType[*transport.SilenceError](err); ok {
		return hinted(err, c.causesOf(silence)...)
	}
	if errors.Is(err, context.Canceled) && !c.Once { // being stopped is how it ends
		return nil
	}
	return interruptible(err)
}

// receiveObserved gives the events to the output, the metrics and the command.
func (c *receiveCommand) receiveObserved(ctx context.Context) error {
	var mu sync.Mutex
	report := func(e transport.Event) {
		mu.Lock()
		defer mu.Unlock()
		if warning, ok := e.(transport.Warning); ok {
			if drop, ok := errors.AsType[seal.DropError](warning.Err); ok {
				c.keysDiffer = true
				warning.Message += " (" + cmp.Or(keyFlagFor[drop.Cause], "--secret") + ")"
				e = warning
			}
		}
		c.out.report(e)
	}
	observers := []func(transport.Event){report}
	if c.metrics != "" {
		server, err := metrics.Listen(c.metrics)
		if err != nil {
			return hinted(err, "give an address such as --metrics 127.0.0.1:9177")
		}
		defer server.Close()
		observers, c.out.metricsURL = slices.Insert(observers, 0, server.Note), server.URL
	}
	if c.exec != "" {
		runner := &hook.Runner{Command: c.exec, Out: c.Out, Save: c.Save, Output: os.Stderr, OnWarning: func(message string) { report(transport.Warning{Message: message}) }}
		runner.Start()
		defer runner.Finish(ctx)
		observers = append(observers, runner.Note)
	}
	// Go would take minutes to return what a burst of transfers has used.
	const idleAfter = 4 * time.Second
	idle := time.AfterFunc(idleAfter, debug.FreeOSMemory)
	defer idle.Stop()
	c.OnEvent = func(e transport.Event) {
		idle.Reset(idleAfter)
		for _, note := range observers {
			note(e)
		}
	}
	return c.Receive(ctx, transport.URL(c.listen))
}

func (c *receiveCommand) causesOf(s *transport.SilenceError) []string {
	if c.keysDiffer {
		return []string{"traffic came, but did not fit the keys given here: see the warning"}
	}
	if c.Name != "" && s.Datagrams > 0 {
		return []string{fmt.Sprintf("only transfers labelled %q are taken; the sender sets that with --name", c.Name)}
	}
	if s.After == 0 {
		return []string{"--listen reads what par3send wrote; for ordinary .par3 files, use 'par3recv repair'"}
	}
	causes := []string{"is par3send running, with the same address and port in its --to?", "does a firewall on the way, or on this machine, drop UDP to that port?"}
	if s.Datagrams > 0 {
		return append(causes[:1], "another program may be sending to that port")
	}
	if s.Key != "" {
		return append(causes, "the sender needs quic:// in its --to as well, and a key that is trusted here")
	}
	if s.Multicast {
		return append(causes,
			"is the sender on that interface's network? If not, name another with --interface",
			"multicast crosses a router only with a higher --ttl at the sender, and a switch that snoops IGMP may hold it back")
	}
	return append(causes, "over a one-way link, the sender needs a static ARP entry for this machine")
}
