package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/simnet"
	"github.com/par3cast/par3cast/transport"
)

type simulateCommand struct {
	*sendCommand
	trials int
	seed   uint64
	sweep  string

	plan   transport.Plan
	faults simnet.Link
	dark   time.Duration // an outage at another moment in each trial
}

const defaultSweep = "sweep.svg"

func newSimulateCommand(send *sendCommand) *cobra.Command {
	c := &simulateCommand{sendCommand: send}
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
	f.Var(size(&c.size), "size", "the size of the file, such as 10MB")
	f.Var(positive(&c.trials), "trials", "transfers to run (default up to 200, and fewer for a large file)")
	f.Uint64Var(&c.seed, "seed", 1, "the first trial's seed")
	f.StringVar(&c.sweep, "sweep", "", "draw success against loss, here and in this SVG `file`")
	f.Lookup("sweep").NoOptDefVal = defaultSweep
	c.addShapeFlags(f)
	return cmd
}

func (c *simulateCommand) run(cmd *cobra.Command, args []string) (err error) {
	if len(args) > 0 && c.sweep == defaultSweep {
		c.sweep = args[0]
	} else if len(args) > 0 || !cmd.Flags().Changed("size") {
		return usageError{errors.New("give the file's size with --size, and no paths")}
	}
	if err := c.chooseLink(cmd); err != nil {
		return err
	}
	const bytesInAll = 1 << 30
	trials := int(min(max(bytesInAll/max(c.size, 1), 3), 200))
	if c.sweep != "" {
		c.trials = cmp.Or(c.trials, max(trials/8, 3))
		return interruptible(c.drawSweep(cmd.Context()))
	}
	c.trials = cmp.Or(c.trials, trials)
	result, err := c.simulate(cmd.Context())
	if err == nil && !c.out.json {
		fmt.Fprintf(c.out.stdout, "Link      %s loss, %s\n", units.Share(c.faults.Loss), c.describeOutage())
		fmt.Fprintf(c.out.stdout, "Success   %d of %s, %s\n", result.Succeeded, units.Count(int64(c.trials), "trial"), units.Share(result.rate()))
		fmt.Fprintf(c.out.stdout, "Wire      %s, %.3f for each byte of the file\n", units.Size(result.WireBytes), float64(result.WireBytes)/float64(max(c.size, 1)))
		fmt.Fprintf(c.out.stdout, "Planned   %s, to survive %s in 99.9%% of runs\n", units.Size(c.plan.WireBytes), c.out.survives(c.plan))
	}
	return interruptible(err)
}

func (c *simulateCommand) chooseLink(cmd *cobra.Command) (err error) {
	f := cmd.Flags()
	c.setProtection(f)
	if c.plan, err = c.Plan(cmd.Context(), transport.Size(c.size), transport.Endpoint{}); err != nil {
		return err
	}
	switch {
	case c.Impair != "":
		spec, _ := impair.Parse(c.Impair) // Plan has seen it
		c.faults = spec.Link
	case !c.out.eachAlone:
		c.faults.Loss, c.dark = c.plan.SurvivesLoss, c.plan.SurvivesOutage
	case f.Changed("loss"):
		c.faults.Loss, c.dark = c.loss, max(c.outage, 0)
	case f.Changed("outage"):
		c.dark = c.outage
	default:
		c.faults.Loss = c.plan.SurvivesLoss
	}
	if c.plan.Duration == 0 && (c.dark > 0 || c.faults.Outages != nil) {
		return usageError{errors.New("an outage needs a --rate to be timed by")}
	}
	return nil
}

func (c *simulateCommand) describeOutage() string {
	if c.dark > 0 {
		return fmt.Sprintf("a %s outage at a random moment", units.Duration(c.dark))
	}
	return units.Count(int64(len(c.faults.Outages)), "outage")
}

func (e simulatedEvent) rate() float64 { return float64(e.Succeeded) / float64(e.Trials) }

func (c *simulateCommand) simulate(ctx context.Context) (simulatedEvent, error) {
	var succeeded, wireBytes atomic.Int64
	sender, workers := c.Sender, min(parallel.Workers(0), 4)
	sender.Memory = max(cmp.Or(c.Memory, 512<<20)/int64(2*workers), 1<<20)
	err := parallel.Try(workers, c.trials, func(_, i int) error {
		seed, faults := c.seed+uint64(i), c.faults
		if c.dark > 0 {
			moment := rand.New(rand.NewPCG(seed, 0)).Float64()
			faults.Outages = []simnet.Outage{{Start: time.Duration(moment * float64(max(c.plan.Duration-c.dark, 0))), Length: c.dark}}
		}
		trial, err := sender.Simulate(ctx, c.size, faults, seed)
		if wireBytes.Add(trial.WireBytes); trial.Delivered {
			succeeded.Add(1)
		}
		return err
	})
	result := simulatedEvent{kind{"simulated"}, int64(c.trials), succeeded.Load(), wireBytes.Load() / int64(c.trials), c.faults.Loss, c.dark.Seconds()}
	if err == nil {
		c.out.record(result)
	}
	return result, err
}

// drawSweep goes from no loss to well beyond what the recovery blocks can make up for.
func (c *simulateCommand) drawSweep(ctx context.Context) error {
	const steps = 12
	limit := float64(c.plan.RecoveryBlocks) / float64(max(c.plan.Blocks+c.plan.RecoveryBlocks, 1))
	if c.dark > 0 {
		limit = 1 - (1-limit)/(1-c.dark.Seconds()/max(c.plan.Duration, 2*c.dark).Seconds())
	}
	step := min(max(math.Ceil(1.5*limit/steps*400)/400, 0.0025), 1.0/steps)
	var points []simulatedEvent
	for i := range steps + 1 {
		c.faults.Loss = float64(i) * step
		point, err := c.simulate(ctx)
		if err != nil {
			return err
		}
		if points = append(points, point); !c.out.json {
			fmt.Fprintln(c.out.stdout, sweepLine(point))
		}
	}
	title := fmt.Sprintf("%s for %s on the wire, with %s; %d trials a point", units.Size(c.size), units.Size(points[0].WireBytes), c.describeOutage(), c.trials)
	if err := os.WriteFile(c.sweep, []byte(sweepSVG(title, points)), 0o666); err != nil {
		return err
	}
	c.out.say(fmt.Sprintf("wrote %s: %s", c.sweep, title))
	return nil
}
