package transport

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/simnet"
)

var dialects = []packetio.Dialect{packetio.Standard, packetio.Draft2021}

// outageAt places an outage at a share of the way through a send, its first and
// last moment included.
func (l *lab) outageAt(in Input, share float64, length time.Duration) []simnet.Outage {
	p, err := l.sender.Plan(l.Context(), in, Endpoint{})
	l.must(err)
	return []simnet.Outage{{Start: time.Duration(share * float64(p.Duration-length+time.Microsecond)), Length: length}}
}

func TestNoPacketHasToArrive(t *testing.T) {
	for name, tree := range map[string]fstest.MapFS{
		"nothing": {}, "0 bytes": oneFile(0), "1 kB": oneFile(1000), "1 MiB": oneFile(1 << 20), "12 MiB": oneFile(12 << 20), "tree": testtree.Small(400),
	} {
		for seed := range uint64(6) {
			if testing.Short() && name == "12 MiB" && seed != 3 {
				continue
			}
			if testing.Short() && (name == "1 MiB" || name == "tree") && seed%5 != 0 { // the outage is first or last
				continue
			}
			dialect, where := dialects[seed%2], float64(seed/2)/2
			t.Run(fmt.Sprint(name, " ", dialect, " outage at ", where), func(t *testing.T) {
				t.Parallel()
				simulate(t, seed, simnet.Link{}, func(l *lab) {
					l.sender.Dialect = dialect
					l.setLink(simnet.Link{Loss: 0.05, Outages: l.outageAt(FS(tree), where, 200*time.Millisecond)})
					l.must(l.transfer(FS(tree)))
					l.expect(tree)

					plan, sent, stats := only[Plan](l), only[Sent](l), l.network.Stats(senderHost, receiverHost)
					fitsAPause := plan.Datagrams < 10 // the outage may fall between two copies
					if stats.InOutage == 0 && !fitsAPause || sent.Datagrams != plan.Datagrams || sent.WireBytes != stats.SentBytes || sent.WireBytes > plan.WireBytes {
						l.Errorf("planned %+v, reported %+v, but the link saw %+v", plan, sent, stats)
					}
					if (sent.Duration-plan.Duration).Abs() > time.Millisecond || sent.Duration > 2*time.Second {
						l.Errorf("took %v; planned %v", sent.Duration, plan.Duration)
					}
					if back := l.network.Stats(receiverHost, senderHost); back.Sent > 0 {
						l.Errorf("the receiver sent %d datagrams", back.Sent)
					}
				})
			})
		}
	}
}

func TestLongOutage(t *testing.T) {
	if testing.Short() {
		t.Skip("a large input")
	}
	tree := oneFile(16 << 20) // a quarter of 64 MiB, at a quarter of 100 Mbit/s
	for _, where := range []float64{0, 0.7, 1} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.sender.Rate, l.sender.Protection = 25e6, Redundancy(0.25)
			l.setLink(simnet.Link{Outages: l.outageAt(FS(tree), where, 1200*time.Millisecond)})
			l.must(l.transfer(FS(tree)))
			l.expect(tree)
		})
	}
}

func TestEveryFaultAtOnce(t *testing.T) {
	tree := testtree.Small(300)
	for seed, mtu := range []int{576, 1280, 9000} {
		link := simnet.Link{Loss: 0.03, Burst: 3, Delay: time.Second, Jitter: 30 * time.Millisecond, Reorder: 0.1, Duplicate: 0.1, Corrupt: 0.02, MTU: mtu}
		simulate(t, uint64(seed), link, func(l *lab) {
			l.sender.MTU, l.sender.Dialect, l.sender.Comment = mtu, dialects[seed%2], "a comment"
			l.sender.Name = string(testtree.Bytes(0, body.LongestLabel))
			l.sender.Memory, l.receiver.Memory = leastMemory, leastMemory
			l.must(l.transfer(FS(tree)))
			l.expect(tree)
			if stats := l.network.Stats(senderHost, receiverHost); stats.TooLarge > 0 || only[Complete](l).Name != l.sender.Name {
				l.Errorf("MTU %d: %+v, %+v", mtu, stats, only[Complete](l))
			}
		})
	}
}

// slowFS makes hashing outlast the Data packets, by delaying a file that has no block.
type slowFS struct {
	fstest.MapFS
	opened chan struct{}
}

func (s slowFS) Open(name string) (fs.File, error) {
	if name == "x/tiny" {
		select {
		case s.opened <- struct{}{}: // by the scan
		default:
			time.Sleep(10 * time.Second)
		}
	}
	return s.MapFS.Open(name)
}

func TestLateIndexSurvivesAndHeartbeatsGoOn(t *testing.T) {
	tree := testtree.Small(400)
	simulate(t, 1, simnet.Link{Loss: 0.05, Outages: []simnet.Outage{{Start: 10 * time.Second, Length: 200 * time.Millisecond}}}, func(l *lab) {
		l.receiver.Timeout = time.Second
		l.must(l.transfer(FS(slowFS{tree, make(chan struct{}, 1)})))
		l.expect(tree)
		if took := only[Sent](l).Duration; took < 10*time.Second {
			l.Errorf("the send took %v, so the index was not late", took)
		}
	})
}

func TestCleanLinkFinishesBeforeRecovery(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.must(l.transfer(FS(oneFile(1 << 20))))
		if c := only[Complete](l); c.BlocksRepaired != 0 || c.LinkLosses != 0 || c.Datagrams > c.Blocks+10 {
			l.Errorf("got %+v", c)
		}
	})
}

func TestTheWireIsAPar3File(t *testing.T) {
	tree := testtree.Small(300)
	for _, dialect := range dialects {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.sender.Dialect = dialect
			var stream []byte
			var order []packetio.Type
			for i, datagram := range l.capture(FS(tree), nil) {
				if i%40 != 0 {
					stream = append(stream, datagram...)
				}
				size := 0
				for _, p := range packetio.ParseAll(nil, [][]byte{datagram}, dialect) {
					if size += len(p.Bytes()); p.Set() == only[Sent](l).Set && !slices.Contains(order, p.Type()) {
						order = append(order, p.Type())
					}
				}
				if size != len(datagram) || size > 1472 {
					l.Fatalf("datagram %d has %d bytes, %d of them in packets", i, len(datagram), size)
				}
			}
			if order[0] != body.TypeCreator || order[1] != body.TypeStart || !body.IsMatrix(order[2]) || order[len(order)-1] != body.TypeRecovery {
				l.Errorf("the packets first came in the order %v", order)
			}
			name := filepath.Join(l.TempDir(), "capture.par3")
			l.must(os.WriteFile(name, stream, 0o600))
			_, err := (&archive.Repairer{Base: l.receiver.Out}).Repair(l.Context(), name)
			l.must(err)
			l.expect(tree)
		})
	}
}

func TestPaceHoldsAndNeverCatchesUp(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		const rate = 30e6
		l.sender.Rate = rate
		var times []time.Time
		l.capture(FS(oneFile(5<<20)), func([]byte) {
			if times = append(times, time.Now()); len(times) == 1000 {
				time.Sleep(time.Second)
			}
		})
		for i := range times[16:] {
			if times[i+16].Sub(times[i]) <= 2*time.Millisecond {
				l.Fatalf("17 datagrams left within 2 ms, from number %d", i)
			}
		}
		sent := only[Sent](l)
		if got := float64(8*sent.WireBytes) / (sent.Duration - time.Second).Seconds(); math.Abs(got/rate-1) > 0.01 {
			l.Errorf("the rate was %.0f", got)
		}
	})
}
