package cli

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/simnet"
	"github.com/par3cast/par3cast/transport"
)

type simulateCommand struct {
	send   *sendCommand // has the flags of the send that is simulated
	out    *console.Console
	trials int
	seed   uint64
	sweep  string

	plan   transport.Plan
	faults simnet.Link
	outage time.Duration // at another moment in each trial
}

const (
	defaultSweep = "sweep.svg"

	// By default the trials move about bytesInAll, within these counts.
	bytesInAll   = 1 << 30
	fewestTrials = 3
	mostTrials   = 200
	// A sweep has many points, so each gets a fraction of those trials.
	sweepDivisor = 8
	// mostAtOnce bounds the trials that share --memory.
	mostAtOnce = 4
)

func newSimulateCommand(send *sendCommand) *cobra.Command {
	c := &simulateCommand{send: send, out: send.out}
	cmd := &cobra.Command{
		Use:   "simulate --size N [--sweep [FILE.svg]]",
		Short: "Run real transfers over a simulated link",
		Long: `Run the real sender and receiver over a simulated link for many seeds, and print
how often the file arrives and what it costs. Nothing reaches a network.

The link has the loss and the outage that the plan is to survive, the outage at
a random moment. --impair describes another link, and so do --loss and --outage
beside --redundancy.`,
		Example: `  par3send simulate --size 10MB
  par3send simulate --size 10MB --redundancy 10% --impair loss=8%,burst=20
  par3send simulate --size 2MB --loss 10% --sweep`,
		Args: cobra.MaximumNArgs(1),
		RunE: action(c.run),
	}
	f := cmd.Flags()
	f.Var(size(&send.size), "size", "the size of the file, such as 10MB")
	f.Var(positive(&c.trials), "trials", "transfers to run (default up to 200, and fewer for a large file)")
	f.Uint64Var(&c.seed, "seed", 1, "the first trial's seed")
	f.StringVar(&c.sweep, "sweep", "", "draw success against loss, here and in this SVG `file`")
	f.Lookup("sweep").NoOptDefVal = defaultSweep
	send.addShapeFlags(f)
	return cmd
}

func (c *simulateCommand) run(cmd *cobra.Command, args []string) error {
	f := cmd.Flags()
	if len(args) > 0 && c.sweep == defaultSweep { // pflag takes an optional value only after "="
		c.sweep = args[0]
	} else if len(args) > 0 || !f.Changed("size") {
		return usageError{errors.New("give the file's size with --size, and no paths")}
	}
	if f.Changed("rate") && c.send.sender.Rate == 0 {
		return usageError{errors.New("--rate auto needs the receivers' answers, and the simulated link is one way: give a rate such as 90M")}
	}
	if err := c.send.checkRateFlags(f); err != nil {
		return usageError{err}
	}
	c.send.sender.Protection = c.send.protection(f)
	plan, err := c.send.sender.Plan(cmd.Context(), transport.Size(c.send.size), transport.Endpoint{})
	if err != nil {
		return err
	}
	c.plan = plan
	if err := c.chooseLink(f); err != nil {
		return err
	}
	if c.trials == 0 {
		c.trials = c.defaultTrials()
	}
	if c.sweep != "" {
		return interruptible(c.drawSweep(cmd.Context()))
	}

	result, err := c.simulate(cmd.Context())
	if err != nil {
		return interruptible(err)
	}
	cost := float64(result.WireBytes) / float64(max(c.send.size, 1))
	c.out.Result(result,
		fmt.Sprintf("Link      %s loss, %s", units.Share(c.faults.Loss), c.describeOutage()),
		fmt.Sprintf("Success   %d of %s, %s", result.Succeeded, units.Count(result.Trials, "trial"), units.Share(result.rate())),
		fmt.Sprintf("Wire      %s, %.3f for each byte of the file", units.Size(result.WireBytes), cost),
		fmt.Sprintf("Planned   %s, to survive %s in 99.9%% of runs", units.Size(plan.WireBytes), c.send.newReporter(f).survives(plan)))
	return nil
}

func (c *simulateCommand) defaultTrials() int {
	trials := int(min(bytesInAll/max(c.send.size, 1), mostTrials))
	if c.sweep != "" {
		trials /= sweepDivisor
	}
	return max(trials, fewestTrials)
}

func (c *simulateCommand) chooseLink(f *pflag.FlagSet) error {
	switch {
	case c.send.sender.Impair != "":
		spec, _ := impair.Parse(c.send.sender.Impair) // Plan has seen it
		c.faults = spec.Link
	case !f.Changed("redundancy"):
		c.faults.Loss = c.plan.SurvivesLoss
		c.outage = c.plan.SurvivesOutage
	case f.Changed("loss"):
		c.faults.Loss = c.send.loss
		c.outage = max(c.send.outage, 0)
	case f.Changed("outage"):
		c.outage = c.send.outage
	default:
		c.faults.Loss = c.plan.SurvivesLoss
	}
	if c.plan.Duration == 0 && (c.outage > 0 || c.faults.Outages != nil) {
		return usageError{errors.New("an outage needs a --rate to be timed by")}
	}
	return nil
}

func (c *simulateCommand) describeOutage() string {
	if c.outage > 0 {
		return fmt.Sprintf("a %s outage at a random moment", units.Duration(c.outage))
	}
	return units.Count(int64(len(c.faults.Outages)), "outage")
}

func (e simulatedEvent) rate() float64 { return float64(e.Succeeded) / float64(e.Trials) }

// linkOf returns the link of the trial with this seed.
func (c *simulateCommand) linkOf(seed uint64) simnet.Link {
	link := c.faults
	if c.outage > 0 {
		latest := max(c.plan.Duration-c.outage, 0)
		start := rand.New(rand.NewPCG(seed, 0)).Float64() * float64(latest)
		link.Outages = []simnet.Outage{{Start: time.Duration(start), Length: c.outage}}
	}
	return link
}

func (c *simulateCommand) simulate(ctx context.Context) (simulatedEvent, error) {
	workers := min(parallel.Workers(0), mostAtOnce)
	ends := int64(2 * workers) // each trial has a sender and a receiver
	sender := c.send.sender
	sender.Memory = max(limits.Memory(sender.Memory)/ends, leastMemory)

	var succeeded, wireBytes atomic.Int64
	err := parallel.Try(workers, c.trials, func(_, i int) error {
		seed := c.seed + uint64(i)
		trial, err := sender.Simulate(ctx, c.send.size, c.linkOf(seed), seed)
		wireBytes.Add(trial.WireBytes)
		if trial.Delivered {
			succeeded.Add(1)
		}
		return err
	})
	return simulatedEvent{
		Trials:    int64(c.trials),
		Succeeded: succeeded.Load(),
		WireBytes: wireBytes.Load() / int64(c.trials),
		Loss:      c.faults.Loss,
		Outage:    c.outage.Seconds(),
	}, err
}
