package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/cli/hook"
	"github.com/par3cast/par3cast/internal/cli/metrics"
	"github.com/par3cast/par3cast/transport"
)

// How long an incomplete transfer stays staged, unless --keep-partial is given.
const defaultKeepPartial = 7 * 24 * time.Hour

func newReceiveCommand(out *console.Console) *cobra.Command {
	c := &receiveCommand{out: out, receiver: transport.Receiver{KeepPartial: defaultKeepPartial}}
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
  par3recv --listen udp://:7700 --out /srv --mirror --trust sender.pub
  par3recv --listen file:photos.par3 --out inbox
  par3recv --listen udp://239.77.0.1:7700 --name photos.tar --out - | tar x
  par3recv --listen udp://239.77.0.1:7700 --out library --include 'maps/**' --existing replace
  par3recv --listen udp://:7700 --feed udp://127.0.0.1:514
  par3recv --listen udp://239.77.0.1:7700 --image /dev/sda --feedback`,
		Args: cobra.NoArgs,
		RunE: action(c.receive),
	}
	c.addFlags(root.Flags())
	root.AddCommand(newRepairCommands(out)...)
	root.AddCommand(newListCommand(out))
	return finishRoot(root, out)
}

type receiveCommand struct {
	receiver              transport.Receiver
	out                   *console.Console
	listen, exec, metrics string
	feed                  string
	keys                  keyFlags
}

func (c *receiveCommand) addFlags(f *pflag.FlagSet) {
	r := &c.receiver
	f.Var(single(&c.listen, "URL"), "listen",
		"udp://HOST:PORT, udp://GROUP:PORT?source=ADDR, quic://HOST:PORT, or file:NAME (file:- is standard input)")
	f.Var(single(&r.Out, "dir"), "out", "where the files go, made if missing; - writes one file or pipe to standard output")
	f.Var(single(&r.Image, "target"), "image", "instead of --out, write one disk image onto this block device or file, and exit")
	f.Var(single(&c.feed, "to"), "feed", "instead of --out, write a feed's messages to standard output (-) as lines, or to udp://HOST:PORT")
	f.Var(single(&r.Save, "dir"), "save", "also save each transfer as .par3 files in this directory")
	f.BoolVar(&r.SaveData, "save-data", false, "with --save, store the data as well as recovery blocks (always so without --out)")
	f.Var(single(&r.Name, "label"), "name", "take only transfers with this label")
	f.StringArrayVar(&r.Include, "include", nil, "deliver only the files that match this `glob`; may be repeated")
	f.BoolVar(&r.Once, "once", false, "exit after one transfer")
	f.Var(duration(&r.Timeout), "timeout", "give up after this long without hearing a sender")
	f.StringVar(&r.Existing, "existing", transport.KeepExisting,
		"`action` if a different file has the name: keep (number the new file), replace or skip")
	f.BoolVar(&r.Mirror, "mirror", false, "allow a mirror's updates to replace and delete files in its tree")
	f.StringVar(&r.Interface, "interface", "", "`name` or address of the interface on which to join the group (default the route's)")
	f.BoolVar(&r.Feedback, "feedback", false, "answer a UDP sender that uses --confirm")
	c.keys.add(f, &r.Insecure, "decrypt what is sent with --encrypt-to", "senders that sign or connect with")
	f.Var(duration(&r.KeepPartial), "keep-partial", "how long to keep the blocks of an incomplete transfer (default 7d)")
	f.Var(single(&c.exec, "command"), "exec",
		"run this in a shell after each transfer; it gets $PAR3CAST_STATUS, _NAME, _FILE_LIST and more")
	f.Var(single(&c.metrics, "address"), "metrics", "serve Prometheus metrics at HOST:PORT/metrics")
	limitFlags(f, &r.MaxSize, &r.MaxFiles)
	unsafeLinksFlag(f, &r.UnsafeLinks)
	memoryFlag(f, &r.Memory)
}

func (c *receiveCommand) checkUsage() error {
	switch r := &c.receiver; {
	case c.listen == "":
		return errors.New("say where to listen with --listen, such as --listen udp://239.77.0.1:7700")
	case r.Image != "" && (r.Out != "" || r.Save != "" || r.Mirror || len(r.Include) > 0):
		return errors.New("--image goes instead of --out, and without --save, --mirror and --include")
	case c.feed != "" && (r.Out != "" || r.Save != "" || r.Image != "" || r.Mirror || len(r.Include) > 0):
		return errors.New("--feed goes instead of --out and --image, and without --save, --mirror and --include")
	case r.Out == "" && r.Save == "" && r.Image == "" && c.feed == "":
		return errors.New("say where the files go with --out DIR, or --save DIR")
	case r.Save == "-":
		return errors.New(`.par3 files go into a directory, not to standard output; for one named "-", write ./-`)
	case r.SaveData && r.Save == "":
		return errors.New("--save-data needs --save DIR")
	}
	return nil
}

func (c *receiveCommand) receive(cmd *cobra.Command, _ []string) error {
	r := &c.receiver
	c.out.DataOnStdout = r.Out == "-" || c.feed == "-"
	if err := c.checkUsage(); err != nil {
		return usageError{err}
	}
	loaded, err := c.keys.load()
	if err != nil {
		return err
	}
	r.Identity = loaded.identity
	r.Trust = loaded.trust
	r.Secret = loaded.secret
	r.KeepPartial = max(r.KeepPartial, 1) // to the library, 0 would mean for ever
	if r.Out == "-" {
		r.Writer = os.Stdout
		r.Out = ""
	}
	r.Once = r.Once || r.Writer != nil || r.Image != ""

	reporter := &receiveReporter{out: c.out, keyIsNew: r.Identity == nil, feeding: c.feed != ""}
	if c.feed != "" {
		err = c.receiveFeed(cmd.Context(), reporter)
	} else {
		err = c.receiveObserved(cmd.Context(), reporter)
	}
	silence, silent := errors.AsType[*transport.SilenceError](err)
	switch {
	case errors.Is(err, transport.ErrNoTrust):
		return explainNoTrust(err, c.listen)
	case silent && reporter.keysDiffer:
		return hinted(err, "traffic came, but did not fit the keys given here: see the warning")
	case silent:
		return hinted(err, silenceHints(silence, r.Name)...)
	case errors.Is(err, context.Canceled) && !r.Once: // being stopped is how it ends
		return nil
	}
	return hintAtImage(interruptible(err), []string{r.Out}, "to write a disk image onto it, receive with: --image %s")
}

// receiveObserved gives the events to the metrics, the reporter and the user's
// command. None of them waits for anything.
func (c *receiveCommand) receiveObserved(ctx context.Context, reporter *receiveReporter) error {
	var observers []func(transport.Event)
	if c.metrics != "" {
		server, err := metrics.Listen(c.metrics)
		if err != nil {
			return hinted(err, "give an address such as --metrics 127.0.0.1:9177")
		}
		defer server.Close()
		reporter.metricsURL = server.URL
		if pass := c.receiver.OnMessage; pass != nil {
			c.receiver.OnMessage = func(m transport.Message) error {
				server.NoteMessage()
				return pass(m)
			}
		}
		observers = append(observers, server.Note) // first, so that whoever reads an event finds it counted
	}
	observers = append(observers, reporter.report)
	if c.exec != "" {
		runner := &hook.Runner{
			Command:   c.exec,
			Out:       cmp.Or(c.receiver.Out, c.receiver.Image),
			Save:      c.receiver.Save,
			OnOutput:  c.out.Relay,
			OnWarning: func(message string) { warn(c.out, message) },
		}
		runner.Start()
		defer runner.Finish(ctx)
		observers = append(observers, runner.Note)
	}
	// Go would take minutes to return what a burst of transfers has used.
	const idleAfter = 4 * time.Second
	idle := time.AfterFunc(idleAfter, debug.FreeOSMemory)
	defer idle.Stop()
	c.receiver.OnEvent = func(e transport.Event) {
		idle.Reset(idleAfter)
		for _, note := range observers {
			note(e)
		}
	}
	return c.receiver.Receive(ctx, transport.URL(c.listen))
}
