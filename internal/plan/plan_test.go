package plan

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

var defaultGoal = Goal{Rate: 90e6, Stretch: true, Loss: DefaultLoss, Outage: AutoOutage}

func totals(bytes, indexBlocks int64) Totals {
	shape, _ := codec.ChooseShape(packetio.Standard, codec.Best, ceilDiv(bytes, 1344))
	return Totals{Shape: shape, BlockSize: 1344, IndexBlocks: indexBlocks, VitalDatagrams: 1, VitalBytes: 700, Overhead: 28}
}

func mustMake(t *testing.T, totals Totals, g Goal) *Plan {
	p, err := Make(totals, g)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestShortfall(t *testing.T) {
	for _, c := range []struct {
		sent, need int64
		loss, want float64
	}{{4, 1, 0.05, 6.25e-6}, {10, 8, 0.1, 0.0701908264}, {100, 90, 0.05, 0.0114724101}, {3, 4, 0, 1}, {3, 3, 0, 0}} {
		if got := shortfall(c.sent, c.need, c.loss); math.Abs(got-c.want) > c.want*1e-6 {
			t.Errorf("%d of %d at %v: got %v, want %v", c.need, c.sent, c.loss, got, c.want)
		}
	}
}

func TestCost(t *testing.T) {
	for _, c := range []struct {
		bytes        int64
		loss         float64
		outage       time.Duration
		ideal, limit float64
	}{
		{64 << 20, 0.05, AutoOutage, 1.15, 1.22},
		{128 << 20, 0.01, 0, 1.073, 1.085}, {128 << 20, 0.05, 0, 1.118, 1.14}, {128 << 20, 0.2, 0, 1.328, 1.37},
	} {
		p := mustMake(t, totals(c.bytes, 0), Goal{Rate: 90e6, Stretch: true, Loss: c.loss, Outage: c.outage})
		if cost := float64(p.WireBytes()) / float64(c.bytes); cost < c.ideal || cost > c.limit {
			t.Errorf("%+v: costs %.4f", c, cost)
		}
		if share := float64(p.vitals()) / float64(p.Datagrams()); share > 0.005 {
			t.Errorf("%+v: vital packets are %.4f of all", c, share)
		}
	}
}

func TestShortSendIsStretchedNotPadded(t *testing.T) {
	p := mustMake(t, totals(1000, 0), defaultGoal)
	if d := p.Duration().Round(time.Millisecond); d != time.Second || p.Datagrams() > 40 {
		t.Errorf("1 kB takes %v and %d datagrams", d, p.Datagrams())
	}
	if p := mustMake(t, totals(1000, 0), Goal{Rate: 90e6, Redundancy: new(1.0)}); p.Duration() > 10*time.Millisecond || p.Rows != 1 {
		t.Errorf("with a redundancy, 1 kB takes %v and %d rows", p.Duration(), p.Rows)
	}
}

func TestRefusalsNameWhatWorks(t *testing.T) {
	all := totals(8192*1344, 0)
	_, err := Make(all, Goal{Rate: 90e6, Loss: 0.999})
	var most float64
	_, advice, _ := strings.Cut(err.Error(), "up to ")
	if _, scanErr := fmt.Sscanf(advice, "%f%%", &most); scanErr != nil || most < 99 {
		t.Fatalf("the refusal is %q", err)
	}
	mustMake(t, all, Goal{Rate: 90e6, Loss: most / 100})
	if _, err := Make(all, Goal{Rate: 90e6, Redundancy: new(1.01)}); err == nil || !strings.Contains(err.Error(), "up to 100%") {
		t.Errorf("the refusal is %q", err)
	}
}

// A slot is one scheduled item: when it leaves, and what it helps to rebuild.
type slot struct {
	at    time.Duration
	group int // a data cohort, then an index cohort, then the vital packets
}

// run plays a schedule whose index is ready after so many Data packets.
func run(p *Plan, ready int64) (slots []slot, need []int64) {
	shapes := []codec.Shape{p.Shape, p.indexShape()}
	for _, shape := range shapes {
		for cohort := range int64(shape.Cohorts) {
			need = append(need, ceilDiv(shape.Blocks-cohort, int64(shape.Cohorts)))
		}
	}
	need = append(need, 1)
	var now time.Duration
	for s := p.Schedule(); s.Left() > 0; {
		if s.sent[Vitals] > 0 && s.sent[Main] >= ready {
			s.Spread()
		}
		stream, n := s.Next()
		for range n {
			group, size := len(need)-1, 0
			if stream != Vitals {
				i := s.sent[stream]
				if i >= shapes[stream].Blocks {
					i, size = i-shapes[stream].Blocks, p.BlockSize+body.RecoveryOverhead
				}
				group = int(stream)*p.Shape.Cohorts + int(i%int64(shapes[stream].Cohorts))
			}
			slots = append(slots, slot{now, group})
			if p.IsEager && !s.HeadIsOver() {
				now += p.TimeOfBytes(p.BlockSize)
			} else {
				now += p.Time(1, size)
			}
			s.Advance(stream, 1)
		}
	}
	return slots, need
}

// worstRisk slides the outage over the schedule, and returns the highest chance of failure.
func worstRisk(slots []slot, need []int64, loss float64, outage time.Duration) (worst float64) {
	arriving := make([]int64, len(need))
	for _, s := range slots {
		arriving[s.group]++
	}
	known, end := map[[2]int64]float64{}, 0
	for _, first := range slots {
		for ; end < len(slots) && slots[end].at <= first.at+outage; end++ {
			arriving[slots[end].group]--
		}
		var risk float64
		for group, n := range arriving {
			key := [2]int64{n, need[group]}
			if _, ok := known[key]; !ok {
				known[key] = shortfall(n, need[group], loss)
			}
			risk += known[key]
		}
		worst = max(worst, risk)
		arriving[first.group]++
	}
	return worst
}

// The promise is checked against the real order of packets, with the outage at
// every one of them.
func TestEveryOutageIsSurvived(t *testing.T) {
	for _, bytes := range []int64{0, 1000, 3000, 50_000, 1 << 20, 12 << 20, 30 << 20} {
		for _, indexBlocks := range []int64{0, 2, 300, 9000} {
			p := mustMake(t, totals(bytes, indexBlocks), defaultGoal)
			for _, ready := range []int64{0, p.Shape.Blocks / 2, p.Shape.Blocks} {
				slots, need := run(p, ready)
				if risk := worstRisk(slots, need, 0.05, 200*time.Millisecond); risk > 3e-4 {
					t.Errorf("%d bytes, %d index blocks ready at %d: risk %.2g", bytes, indexBlocks, ready, risk)
				}
				last := slots[len(slots)-1]
				if int64(len(slots)) != p.Datagrams() || last.group != len(need)-1 || (last.at-p.Duration()).Abs() > time.Millisecond {
					t.Errorf("%d bytes, %d index blocks: %d slots end with %+v; planned %d in %v", bytes, indexBlocks, len(slots), last, p.Datagrams(), p.Duration())
				}
			}
		}
	}
}

func TestEagerPlanSurvivesTheLossOfItsHead(t *testing.T) {
	eager := defaultGoal
	eager.Eager = true
	for _, bytes := range []int64{1000, 3000, 10_000, 60_000} {
		p := mustMake(t, totals(bytes, 0), eager)
		slots, need := run(p, p.Shape.Blocks)
		if risk := worstRisk(slots, need, 0.05, 200*time.Millisecond); risk > 3e-4 || slots[p.Shape.Blocks].at > 10*time.Millisecond {
			t.Errorf("%d bytes: a risk of %.2g, and the head ends at %v", bytes, risk, slots[p.Shape.Blocks].at)
		}
	}
}

func TestRoundsKeepTheirPromise(t *testing.T) {
	const trials = 2000
	random := rand.New(rand.NewPCG(1, 1))
	p := mustMake(t, totals(500*1344, 0), Goal{Rate: 90e6, Loss: 0.7})
	var failures int
	for range trials {
		heard := make([]bool, int(p.Shape.Blocks)+p.Shape.Rows)
		for i := range int(p.Shape.Blocks + p.Rows) {
			heard[i%len(heard)] = heard[i%len(heard)] || random.Float64() >= 0.7
		}
		if len(slices.DeleteFunc(heard, func(isHeard bool) bool { return !isHeard })) < int(p.Shape.Blocks) {
			failures++
		}
	}
	if failures > trials/1000 || p.Rounds() != 3 {
		t.Errorf("%d of %d fail, in %d rounds", failures, trials, p.Rounds())
	}
}

func TestRedundancyKeepsItsClaims(t *testing.T) {
	for _, indexBlocks := range []int64{0, 500} {
		p := mustMake(t, totals(64<<20, indexBlocks), Goal{Rate: 100e6, Redundancy: new(0.25)})
		slots, need := run(p, p.Shape.Blocks)
		risks := []float64{worstRisk(slots, need, 0, p.Outage), worstRisk(slots, need, p.Loss, 0)}
		if slices.Max(risks) > 3e-4 || p.Outage < 1200*time.Millisecond || p.Loss < 0.18 {
			t.Errorf("%d index blocks: claims %v or %v loss, at risks %v", indexBlocks, p.Outage, p.Loss, risks)
		}
	}
}
