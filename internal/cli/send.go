package cli

import (
	"errors"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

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
element; "." sends the directory's contents.`,
		Example: `  par3send photos image.iso --to udp://239.77.0.1:7700
  par3send backup.tar --to udp://10.0.0.2:7700 --rate 900M --loss 1%
  par3send feed --to 'udp://[ff15::77]:7700' --rate 2M --loss 10% --outage 5s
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
	root.AddCommand(planCommand)
	return execute(root, c.out, args)
}

type sendCommand struct {
	transport.Sender
	out *output

	to               string
	loss, redundancy float64
	outage           time.Duration
	size             int64
}

func (c *sendCommand) addFlags(f *pflag.FlagSet) {
	f.SortFlags = false
	f.Var(single(&c.to, "URL"), "to", "udp://HOST:PORT (multicast, broadcast or unicast), or file:NAME (file:- is standard output)")
	f.Var(value[float64]{&c.Rate, units.ParseRate, "rate"}, "rate", "bits a second with IP and UDP headers: 500k, 1.5G, 10MB/s or max (default 90M on UDP)")
	f.Var(share(&c.loss), "loss", "random loss to survive (default 5%)")
	f.Var(duration(&c.outage), "outage", "outage to survive as well (default 200ms or 1% of the send, whichever is more)")
	f.Var(share(&c.redundancy), "redundancy", "recovery blocks as a share of the input, instead of --loss and --outage")
	f.Var(positive(&c.MTU), "mtu", "largest IP packet (default the route's, but at most 1500)")
	f.StringVar(&c.Interface, "interface", "", "`name` or address of the interface to send on (default the route's)")
	f.Var(positive(&c.TTL), "ttl", "hops that a packet may take (default 1 for multicast)")
	f.Var(value[packetio.Dialect]{&c.Dialect, packetio.ParseDialect, "dialect"}, "format", "standard or draft2021 (default standard)")
	f.StringVar(&c.Code, "code", "", "`matrix`: fft or cauchy (default the dialect's best)")
	f.StringVar(&c.Name, "name", "", "the transfer's `label` (default the first PATH's name)")
	f.StringVar(&c.Comment, "comment", "", "`text` for a Comment packet")
	memoryFlag(f, &c.Memory)
	f.StringVar(&c.Impair, "impair", "", "damage the traffic, to rehearse: a `list` such as loss=5%,burst=20,outage=300ms@1s,reorder=1%,dup=1%,corrupt=0.1%,seed=1")
}

// configure finishes the sender from the flags that were given.
func (c *sendCommand) configure(f *pflag.FlagSet) error {
	c.Protection, c.OnEvent = transport.Survive(c.loss, c.outage), c.out.report
	if c.out.eachAlone = f.Changed("redundancy"); c.out.eachAlone {
		if f.Changed("loss") || f.Changed("outage") {
			return usageError{errors.New("--redundancy goes instead of --loss and --outage, not with them")}
		}
		c.Protection = transport.Redundancy(c.redundancy)
	}
	return nil
}

func (c *sendCommand) send(cmd *cobra.Command, paths []string) error {
	c.out.stdoutBusy = c.to == "file:-"
	switch {
	case len(paths) == 0:
		return usageError{errors.New("name the files or directories to send")}
	case c.to == "":
		return usageError{errors.New("say where to send with --to, such as --to udp://239.77.0.1:7700")}
	}
	if err := c.configure(cmd.Flags()); err != nil {
		return err
	}
	err := c.Send(cmd.Context(), transport.Paths(paths...), transport.URL(c.to))
	if errors.Is(err, source.ErrChanged) {
		return hinted(err, "send it again when nothing writes to it, or send a copy")
	}
	return interruptible(err)
}

func (c *sendCommand) plan(cmd *cobra.Command, paths []string) error {
	in := transport.Paths(paths...)
	if bySize := cmd.Flags().Changed("size"); bySize == (len(paths) > 0) {
		return usageError{errors.New("give either paths or --size")}
	} else if bySize {
		in = transport.Size(c.size)
	}
	if err := c.configure(cmd.Flags()); err != nil {
		return err
	}
	var to transport.Endpoint
	if c.to != "" {
		to = transport.URL(c.to)
	}
	p, err := c.Plan(cmd.Context(), in, to)
	if err == nil {
		c.out.printPlan(p)
	}
	return interruptible(err)
}
