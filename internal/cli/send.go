package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/transport"
)

// Send runs par3send and returns its exit code.
func Send(args []string) int {
	out := newOutput("par3send")
	return execute(newSendCommand(out), out, args)
}

func newSendCommand(out *output) *cobra.Command {
	c := &sendCommand{out: out, loss: plan.DefaultLoss, outage: transport.AutoOutage}
	root := &cobra.Command{
		Use:   "par3send PATH... --to URL",
		Short: "Send files one way over a lossy network",
		Long: `Send files and directories to any number of par3recv, which need no way back.

Recovery packets make up for what the link loses. By default a transfer survives
5% random loss together with a 200 ms outage. Each PATH arrives under its last
element; "." sends the directory's contents, and "-" standard input.

Where there is a way back, --confirm and quic:// repair on request instead, and
succeed only when the files are verified at the far end.`,
		Example: `  par3send photos image.iso --to udp://239.77.0.1:7700
  par3send backup.tar --to udp://10.0.0.2:7700 --rate 900M --loss 1%
  par3send feed --to 'udp://[ff15::77]:7700' --rate 2M --loss 10% --outage 5s
  par3send image.iso --to udp://239.77.0.1:7700 --confirm 24
  par3send photos --to quic://10.0.0.2:7700 --identity sender.key --trust receiver.pub
  par3send photos --to file:photos.par3 --redundancy 20%
  par3send image.iso --to udp://239.77.0.1:7700 --rounds 0
  tar c photos | par3send - --name photos.tar --to udp://239.77.0.1:7700
  par3send --watch outbox --after-send delete --to udp://10.0.0.2:7700`,
		Args: cobra.ArbitraryArgs,
		RunE: action(c.send),
	}
	planCommand := &cobra.Command{
		Use:   "plan PATH... | --size N",
		Short: "Print what a send would cost and survive",
		Example: `  par3send plan photos
  par3send plan --size 50GB --rate 1G --loss 2% --outage 3s`,
		RunE: action(c.plan),
	}
	planCommand.Flags().Var(size(&c.size), "size", "plan for one file of this size, such as 4GiB")
	c.addFlags(planCommand.Flags())
	c.addFlags(root.Flags())
	c.addWatchFlags(root.Flags())
	root.AddCommand(planCommand, newSimulateCommand(c), newCreateCommand(c.out), newKeygenCommand(c.out))
	return finishRoot(root, out)
}

type sendCommand struct {
	transport.Sender
	out *output

	keys             keyFlags
	to, encryptTo    []string
	loss, redundancy float64
	outage           time.Duration
	size             int64
	folder           transport.Folder
}

func (c *sendCommand) setProtection(f *pflag.FlagSet) {
	if c.out.eachAlone = f.Changed("redundancy"); c.out.eachAlone {
		c.Protection = transport.Redundancy(c.redundancy)
	} else if f.Changed("loss") || f.Changed("outage") {
		c.Protection = transport.Survive(c.loss, c.outage)
	}
}

// configure finishes the sender from the flags that were given, and returns the destinations.
func (c *sendCommand) configure(f *pflag.FlagSet) (to []transport.Endpoint, err error) {
	c.OnEvent, c.out.confirming, c.out.toppingUp = c.out.report, c.Confirm > 0, c.TopUp != ""
	c.setProtection(f)
	switch {
	case (f.Changed("loss") || f.Changed("outage")) && c.out.eachAlone:
		return nil, usageError{errors.New("--redundancy goes instead of --loss and --outage, not with them")}
	case f.Changed("timeout") && c.Timeout == 0:
		return nil, usageError{errors.New("--timeout must be above zero")}
	}
	for _, url := range c.to {
		to = append(to, transport.URL(url))
	}
	if c.Identity, c.Trust, c.Secret, err = c.keys.load(); err == nil {
		c.EncryptTo, err = readPublicKeys(c.encryptTo)
	}
	return to, err
}

func (c *sendCommand) send(cmd *cobra.Command, paths []string) error {
	c.out.stdoutBusy = slices.Contains(c.to, "file:-")
	f, isPipe := cmd.Flags(), slices.Contains(paths, "-")
	switch {
	case c.folder.Dir != "" && len(paths) > 0:
		return usageError{errors.New("--watch goes instead of paths")}
	case c.folder.Dir == "" && (f.Changed("settle") || f.Changed("after-send")):
		return usageError{errors.New("--settle and --after-send need --watch DIR")}
	case c.folder.Dir == "" && len(paths) == 0:
		return usageError{errors.New("name the files or directories to send")}
	case isPipe && len(paths) > 1:
		return usageError{errors.New(`standard input goes alone; for a file named "-", write ./-`)}
	case len(c.to) == 0:
		return usageError{errors.New("say where to send with --to, such as --to udp://239.77.0.1:7700")}
	}
	to, err := c.configure(f)
	if err != nil {
		return err
	}
	if f.Changed("settle") { // to the library, 0 would mean the default
		c.folder.Settle = max(c.folder.Settle, 1)
	}
	switch {
	case c.folder.Dir != "":
		err = c.Watch(cmd.Context(), c.folder, to...)
	case isPipe:
		err = c.Send(cmd.Context(), transport.Pipe(os.Stdin), to...)
	default:
		err = c.Send(cmd.Context(), transport.Paths(paths...), to...)
	}
	if errors.Is(err, context.Canceled) && (c.folder.Dir != "" || c.Rounds == transport.Endless) { // being stopped is how it ends
		return nil
	}
	return c.advise(interruptible(err))
}

func (c *sendCommand) advise(err error) error {
	url := "quic://HOST:PORT"
	if i := slices.IndexFunc(c.to, func(to string) bool { return strings.HasPrefix(to, "quic:") }); i >= 0 {
		url = c.to[i]
	}
	untrusted, _ := errors.AsType[*quic.UntrustedError](err)
	switch {
	case errors.Is(err, source.ErrChanged):
		return hinted(err, "send it again when nothing writes to it, or send a copy")
	case errors.Is(err, quic.ErrNoTrust):
		return hinted(fmt.Errorf("%w: give --trust or --insecure", err), keySetup(url)...)
	case untrusted != nil && !untrusted.Ours:
		return hinted(err, "if that is the right receiver, give its public key file, or its ID: --trust "+untrusted.Key)
	case untrusted != nil && c.Identity != nil:
		return hinted(err, fmt.Sprintf("start the receiver with: par3recv --listen %s --out DIR --trust %s.pub", url, keyStem(c.keys.identity)))
	case untrusted != nil:
		return hinted(err, "that key was made for this run; for one that the receiver can trust:", "  par3send keygen sender",
			"  par3recv --listen "+url+" --out DIR --trust sender.pub", "and send with --identity sender.key")
	case errors.Is(err, quic.ErrUnreachable):
		return hinted(err, "is 'par3recv --listen "+url+"' running, and does UDP reach it both ways?")
	case errors.Is(err, transport.ErrUnconfirmed) && c.Confirm > 0:
		return hinted(err, "a receiver answers only if it runs with --feedback and has a way back; the same send again adds to what it holds")
	}
	return err
}

func (c *sendCommand) plan(cmd *cobra.Command, paths []string) error {
	in := transport.Paths(paths...)
	if bySize := cmd.Flags().Changed("size"); bySize == (len(paths) > 0) {
		return usageError{errors.New("give either paths or --size")}
	} else if bySize {
		in = transport.Size(c.size)
	}
	to, err := c.configure(cmd.Flags())
	if err != nil {
		return err
	} else if len(to) > 1 {
		return usageError{errors.New("plan takes one --to")}
	}
	p, err := c.Plan(cmd.Context(), in, cmp.Or(to...))
	if err == nil {
		c.out.printPlan(p)
	}
	return interruptible(err)
}
