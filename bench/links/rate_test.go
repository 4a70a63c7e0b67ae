package links

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

const mtu = 1500

// A path is a bottleneck that is alike in both directions.
type path struct {
	rate             float64
	roundTrip, queue time.Duration
	loss             float64
}

func (p path) String() string {
	return fmt.Sprintf("%3g Mbit/s, round trip %5v, queue %5v, %2g%% loss", p.rate/1e6, p.roundTrip, p.queue, 100*p.loss)
}

func (p path) link() simnet.Link {
	const leastQueue = 8 * mtu
	return simnet.Link{Rate: p.rate, Delay: p.roundTrip / 2, Queue: max(p.bytesIn(p.queue), leastQueue), Loss: p.loss, MTU: mtu}
}

func (p path) bytesIn(d time.Duration) int { return int(d.Seconds() * p.rate / 8) }

// size returns that of a file which takes at least 10 s and 100 round trips.
func (p path) size() int {
	const blockShare = 1344.0 / 1428 // of a datagram
	return int(blockShare * float64(p.bytesIn(max(10*time.Second, 100*p.roundTrip))))
}

// A result has the goodput as a share of the bottleneck, and the wire bytes for each file byte.
type result struct{ share, wire float64 }

func (p path) measure(t *testing.T, seed uint64, data []byte, move method) (r result) {
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(seed, p.link())
		took := move(t, data, listen(t, network, 1), listen(t, network, 2))
		r.share = float64(len(data)) * 8 / took.Seconds() / p.rate
		r.wire = float64(network.Stats(host(1), host(2)).SentBytes) / float64(len(data))
	})
	return r
}

// spreadOf gives the median and the range.
func spreadOf(values []float64) string {
	slices.Sort(values)
	n := len(values)
	return fmt.Sprintf("%.3f (%.3f to %.3f)", (values[(n-1)/2]+values[n/2])/2, values[0], values[n-1])
}

func pathsAt(rate float64, losses ...float64) (paths []path) {
	for _, roundTrip := range []time.Duration{time.Millisecond, 50 * time.Millisecond, 600 * time.Millisecond} {
		for _, queue := range []time.Duration{10 * time.Millisecond, 200 * time.Millisecond} {
			for _, loss := range losses {
				paths = append(paths, path{rate: rate, roundTrip: roundTrip, queue: queue, loss: loss})
			}
		}
	}
	return paths
}

// TestRates needs 3 GB of memory and as much in the temporary directory, for its longest path.
func TestRates(t *testing.T) {
	measurement(t)
	fmt.Println("A found rate: goodput as a share of the bottleneck, and wire bytes a file byte")
	for _, rate := range []float64{1e6, 20e6, 400e6} {
		t.Run(fmt.Sprintf("%gM", rate/1e6), func(t *testing.T) {
			measureAll(t, pathsAt(rate, 0, 0.01, 0.05))
			measureAll(t, pathsAt(rate, 0.2))
		})
	}
}

// measureAll takes the paths in order of their size.
func measureAll(t *testing.T, paths []path) {
	data := testtree.Bytes(1, paths[len(paths)-1].size())
	var shares, wires []float64
	for i, p := range paths {
		r := p.measure(t, uint64(i), data[:p.size()], overUDP)
		fmt.Printf("  %v   %.3f %.3f\n", p, r.share, r.wire)
		shares = append(shares, r.share)
		wires = append(wires, r.wire)
	}
	fmt.Printf("  these %d: %s, %s\n", len(paths), spreadOf(shares), spreadOf(wires))
}
