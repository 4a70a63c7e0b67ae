package cli

import (
	"context"
	"fmt"
	"html"
	"math"
	"os"
	"strings"

	"github.com/par3cast/par3cast/internal/units"
)

// sweepSteps is how often a sweep raises the loss.
const sweepSteps = 12

// drawSweep goes from no loss to well beyond what the recovery blocks can make up for.
func (c *simulateCommand) drawSweep(ctx context.Context) error {
	step := c.sweepStep()
	var points []simulatedEvent
	for i := range sweepSteps + 1 {
		c.faults.Loss = float64(i) * step
		point, err := c.simulate(ctx)
		if err != nil {
			return err
		}
		points = append(points, point)
		c.out.Result(point, sweepLine(point))
	}
	title := fmt.Sprintf("%s for %s on the wire, with %s; %d trials a point",
		units.Size(c.send.size), units.Size(points[0].WireBytes), c.describeOutage(), c.trials)
	if err := os.WriteFile(c.sweep, []byte(sweepSVG(title, points)), 0o666); err != nil {
		return err
	}
	c.out.Sayf("wrote %s: %s", c.sweep, title)
	return nil
}

// sweepStep returns the loss that each step adds.
func (c *simulateCommand) sweepStep() float64 {
	const (
		reach = 1.5 // times the loss at which transfers start to fail
		ticks = 400 // steps are whole quarters of a percent
	)
	bearable := float64(c.plan.RecoveryBlocks) / float64(max(c.plan.Blocks+c.plan.RecoveryBlocks, 1))
	if c.outage > 0 { // it takes its share first, though at most half
		share := c.outage.Seconds() / max(c.plan.Duration, 2*c.outage).Seconds()
		bearable = 1 - (1-bearable)/(1-share)
	}
	step := max(math.Ceil(reach*bearable/sweepSteps*ticks), 1) / ticks
	return min(step, 1.0/sweepSteps)
}

// sweepLine is one bar of the terminal's chart.
func sweepLine(p simulatedEvent) string {
	const width = 40
	bar := strings.Repeat("#", int(math.Round(width*p.rate())))
	return fmt.Sprintf("%6.2f%% loss |%-*s| %d of %d", 100*p.Loss, width, bar, p.Succeeded, p.Trials)
}

// sweepSVG draws the share of successes against loss.
func sweepSVG(title string, points []simulatedEvent) string {
	const left, top, width, height = 70, 40, 540, 260
	x := func(loss float64) float64 { return left + width*loss/points[len(points)-1].Loss }
	y := func(rate float64) float64 { return top + height*(1-rate) }
	var b, curve strings.Builder
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n",
		left+width+30, top+height+50)
	fmt.Fprintf(&b, `<rect width="100%%" height="100%%" fill="white"/><text x="%d" y="22">%s</text>`+"\n", left, html.EscapeString(title))
	for rate := 0.0; rate <= 1; rate += 0.25 {
		fmt.Fprintf(&b, `<path d="M%d %.1fh%d" stroke="#ddd"/>`, left, y(rate), width)
		fmt.Fprintf(&b, `<text x="%d" y="%.1f" text-anchor="end">%s</text>`+"\n", left-8, y(rate)+4, units.Share(rate))
	}
	for i, p := range points {
		fmt.Fprintf(&curve, "%.1f,%.1f ", x(p.Loss), y(p.rate()))
		fmt.Fprintf(&b, `<circle cx="%.1f" cy="%.1f" r="3" fill="#2a7ab0"/>`+"\n", x(p.Loss), y(p.rate()))
		if i%2 == 0 {
			fmt.Fprintf(&b, `<text x="%.1f" y="%d" text-anchor="middle">%s</text>`+"\n", x(p.Loss), top+height+20, units.Share(p.Loss))
		}
	}
	fmt.Fprintf(&b, `<polyline points="%s" fill="none" stroke="#2a7ab0" stroke-width="2"/>`+"\n", curve.String())
	fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="middle">Loss</text>`, left+width/2, top+height+42)
	fmt.Fprintf(&b, `<text transform="translate(16 %d) rotate(-90)" text-anchor="middle">Transfers that arrive</text>`+"\n</svg>\n",
		top+height/2)
	return b.String()
}
