package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// Send runs par3send and returns its exit code.
func Send(args []string) int {
	c := &sendCommand{out: newOutput("par3send"), loss: plan.DefaultLoss, outage: transport.AutoOutage}
	root := &cobra.Command{
		Use:   "par3send PATH... --to URL",
		Short: "Send files one way over a lossy network",
		Long: `Send files and directories to any number of par3recv, which need no way back.

Recovery packets make up for what the link loses. By default a transfer survives
5% random loss together with a 200 ms outage. Each PATH arrives under its last
element; "." sends the directory's contents.

Where there is a way back, --confirm and quic:// repair on request instead, and
succeed only when the files are verified at the far end.`,
		Example: `  par3send photos image.iso --to udp://239.77.0.1:7700
  par3send backup.tar --to udp://10.0.0.2:7700 --rate 900M --loss 1%
  par3send feed --to 'udp://[ff15::77]:7700' --rate 2M --loss 10% --outage 5s
  par3send image.iso --to udp://239.77.0.1:7700 --confirm 24
  par3send photos --to quic://10.0.0.2:7700 --identity sender.key --trust receiver.pub
  par3send photos --to file:photos.par3 --redundancy 20%`,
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
	root.AddCommand(planCommand, newCreateCommand(c.out), newKeygenCommand(c.out))
	return execute(root, c.out, args)
}

type sendCommand struct {
	transport.Sender
	out *output

	keys             keyFlags
	to               []string
	loss, redundancy float64
	outage           time.Duration
	size             int64
}

func (c *sendCommand) addFlags(f *pflag.FlagSet) {
	f.SortFlags = false
	f.StringArrayVar(&c.to, "to", nil, "`URL`: udp://HOST:PORT (multicast, broadcast or unicast), quic://HOST:PORT, or file:NAME (file:- is standard output); may be repeated")
	f.Var(value[float64]{&c.Rate, units.ParseRate, "rate"}, "rate", "bits a second with IP and UDP headers: 500k, 1.5G, 10MB/s or max (default 90M on UDP)")
	f.Var(share(&c.loss), "loss", "random loss to survive (default 5%)")
	f.Var(duration(&c.outage), "outage", "outage to survive as well (default 200ms or 1% of the send, whichever is more)")
	f.Var(share(&c.redundancy), "redundancy", "recovery blocks as a share of the input, instead of --loss and --outage")
	f.Var(positive(&c.Confirm), "confirm", "repair on request until this many UDP receivers have confirmed")
	f.Var(duration(&c.Timeout), "timeout", "with --confirm or QUIC, give up after this long without progress (default 1m)")
	c.keys.add(f, &c.Insecure)
	f.Var(positive(&c.MTU), "mtu", "largest IP packet (default the route's, but at most 1500)")
	f.StringVar(&c.Interface, "interface", "", "`name` or address of the interface to send on (default the route's)")
	f.Var(positive(&c.TTL), "ttl", "hops that a packet may take (default 1 for multicast)")
	f.Var(value[packetio.Dialect]{&c.Dialect, packetio.ParseDialect, "dialect"}, "format", "standard or draft2021 (default standard)")
	f.StringVar(&c.Code, "code", "", "`matrix`: fft, cauchy or sparse (default the dialect's best)")
	f.StringVar(&c.Name, "name", "", "the transfer's `label` (default the first PATH's name)")
	f.StringVar(&c.Comment, "comment", "", "`text` for a Comment packet")
	memoryFlag(f, &c.Memory)
	f.StringVar(&c.Impair, "impair", "", "damage the traffic, to rehearse: a `list` such as loss=5%,burst=20,outage=300ms@1s,reorder=1%,dup=1%,corrupt=0.1%,seed=1")
}

// configure finishes the sender from the flags that were given, and returns the destinations.
func (c *sendCommand) configure(f *pflag.FlagSet) (to []transport.Endpoint, err error) {
	byGoal := f.Changed("loss") || f.Changed("outage")
	c.OnEvent, c.out.eachAlone, c.out.confirming = c.out.report, f.Changed("redundancy"), c.Confirm > 0
	switch {
	case byGoal && c.out.eachAlone:
		return nil, usageError{errors.New("--redundancy goes instead of --loss and --outage, not with them")}
	case f.Changed("timeout") && c.Timeout == 0:
		return nil, usageError{errors.New("--timeout must be above zero")}
	case byGoal:
		c.Protection = transport.Survive(c.loss, c.outage)
	case c.out.eachAlone:
		c.Protection = transport.Redundancy(c.redundancy)
	}
	for _, url := range c.to {
		to = append(to, transport.URL(url))
	}
	c.Identity, c.Trust, err = c.keys.load()
	return to, err
}

func (c *sendCommand) send(cmd *cobra.Command, paths []string) error {
	c.out.stdoutBusy = slices.Contains(c.to, "file:-")
	switch {
	case len(paths) == 0:
		return usageError{errors.New("name the files or directories to send")}
	case len(c.to) == 0:
		return usageError{errors.New("say where to send with --to, such as --to udp://239.77.0.1:7700")}
	}
	to, err := c.configure(cmd.Flags())
	if err != nil {
		return err
	}
	return c.advise(interruptible(c.Send(cmd.Context(), transport.Paths(paths...), to...)))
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
