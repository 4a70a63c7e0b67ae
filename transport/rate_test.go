package transport

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// narrow returns a link with a round trip of 10 ms and a queue of 50 ms.
func narrow(rate, loss float64) simnet.Link {
	const leastQueue = 8 * 1500 // in a shorter one, a probe crowds out the block that follows it
	return simnet.Link{Rate: rate, Queue: max(int(rate/8/20), leastQueue), Loss: loss, Delay: 5 * time.Millisecond}
}

func goodput(size int, took time.Duration) float64 { return float64(size) * 8 / took.Seconds() }

// oldConn hides probes from a receiver, and its clock from the sender, as a release without them would.
type oldConn struct{ net.PacketConn }

func (c oldConn) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(p)
	var kept []byte
	for _, packet := range packetio.ParseAll(nil, [][]byte{p[:max(n, 0)]}, packetio.Standard) {
		a, malformed := body.ParseAnnouncement(packet)
		if packet.Type() != body.TypeAnnouncement || malformed != nil {
			kept = append(kept, packet.Bytes()...)
			continue
		}
		a.Probe = body.Probe{}
		kept = packetio.Standard.Append(kept, packet.Set(), body.TypeAnnouncement, a.Encode())
	}
	return copy(p, kept), from, err
}

func (c oldConn) WriteTo(p []byte, to net.Addr) (int, error) {
	packet, _, _ := packetio.Parse(p, packetio.Standard)
	a, err := body.ParseAnswer(packet)
	if err != nil {
		return 0, err
	}
	a.Arrived, a.Held, a.Has = 0, 0, 0
	return c.PacketConn.WriteTo(packetio.Standard.Append(nil, packet.Set(), body.TypeAnswer, a.Encode()), to)
}

func TestConfirmedSendFindsItsRate(t *testing.T) {
	const rate, size = 4e6, 2 << 20
	tree := oneFile(size)
	for name, prepare := range map[string]func(*lab){
		"plain":           func(*lab) {},
		"sealed":          func(l *lab) { l.sender.Secret, l.receiver.Secret = testtree.Bytes(1, 32), testtree.Bytes(1, 32) },
		"an old receiver": func(l *lab) { l.listenAt = Conn(oldConn{l.in}, nil) },
	} {
		simulate(t, 1, narrow(rate, 0.02), func(l *lab) {
			l.sender.Confirm, l.receiver.Feedback = 1, true
			prepare(l)
			l.must(l.transfer(FS(tree)))
			l.expect(tree)
			if sent := only[Sent](l); goodput(size, sent.Duration) < 0.78*rate || sent.WireBytes > size*122/100 {
				l.Errorf("%s: %+v", name, sent)
			}
		})
	}
}

func TestTwoSendsShareAPort(t *testing.T) {
	const rate, size = 8e6, 3 << 20
	simulate(t, 1, simnet.Link{Loss: 0.01, Delay: 5 * time.Millisecond}, func(l *lab) {
		l.network.SetPort(receiverHost, narrow(rate, 0))
		l.receiver.Feedback, l.receiver.Once, l.sender.Confirm = true, false, 1
		l.receive()
		var sending sync.WaitGroup
		for i := range 2 {
			to := Conn(l.listen(host(i)), l.in.LocalAddr())
			sending.Go(func() {
				time.Sleep(time.Duration(i) * time.Second)
				if err := l.sender.Send(l.Context(), FS(oneFile(size+i)), to); err != nil {
					l.Error(err)
				}
			})
		}
		sending.Wait()
		for _, sent := range eventsOf[Sent](l) { // each has the port to itself for a while
			if share := goodput(size, sent.Duration) / rate; share < 0.42 || share > 0.68 {
				l.Errorf("one has got %.2f of the port", share)
			}
		}
	})
}

// All see the same queue, and must not all say so.
func TestCrowdBehindOneUplinkStaysQuiet(t *testing.T) {
	testtree.SkipIfShort(t)
	const receivers, rate, size = 20, 3e6, 3 << 19
	tree := oneFile(size)
	simulate(t, 1, simnet.Link{Loss: 0.02, Delay: 5 * time.Millisecond}, func(l *lab) {
		l.network.SetUplink(senderHost, narrow(rate, 0))
		wait := l.crowd(receivers, tree)
		l.sender.Confirm = receivers
		l.must(l.send(FS(tree)))
		wait()
		var feedback int64
		for i := range receivers {
			feedback += l.network.Stats(host(i), senderHost).SentBytes
		}
		if sent := only[Sent](l); goodput(size, sent.Duration) < 0.7*rate || feedback > sent.WireBytes/50 {
			l.Errorf("%d bytes took %v, with %d of feedback", sent.WireBytes, sent.Duration, feedback)
		}
	})
}

// A sluggish connection is read no faster than a slow disk would allow, and stalls now and then.
type sluggish struct {
	net.PacketConn
	rate   float64
	reads  int
	wakeUp chan struct{}
}

func (c *sluggish) ReadFrom(p []byte) (int, net.Addr, error) {
	const stallEvery, stall = 500, 200 * time.Millisecond
	n, from, err := c.PacketConn.ReadFrom(p)
	busy := time.Duration(float64(n) * 8 / c.rate * float64(time.Second))
	c.reads++
	if c.reads%stallEvery == 0 {
		busy += stall
	}
	select {
	case <-time.After(busy):
	case <-c.wakeUp:
	}
	return n, from, err
}

// SetReadDeadline is called only to end the reading.
func (c *sluggish) SetReadDeadline(t time.Time) error {
	if !t.IsZero() {
		close(c.wakeUp)
	}
	return c.PacketConn.SetReadDeadline(t)
}

func TestRateFollowsAReceiverThatIsSlowItself(t *testing.T) {
	const rate, size = 8e6, 4 << 20
	simulate(t, 1, narrow(1e9, 0.01), func(l *lab) {
		l.must(l.in.SetReadBuffer(256 << 10))
		l.listenAt = Conn(&sluggish{PacketConn: l.in, rate: rate, wakeUp: make(chan struct{})}, nil)
		l.sender.Confirm, l.receiver.Feedback = 1, true
		l.must(l.transfer(FS(oneFile(size))))
		if sent := only[Sent](l); goodput(size, sent.Duration) < 0.6*rate || sent.WireBytes > size*130/100 {
			l.Errorf("%+v", sent)
		}
	})
}

func TestPipeKeepsItsRateFromPieceToPiece(t *testing.T) {
	const rate, size = 8e6, 6 << 20
	data := testtree.Bytes(1, size)
	simulate(t, 1, narrow(rate, 0.02), func(l *lab) {
		out := l.toWriter()
		l.sender.Confirm, l.sender.Memory, l.receiver.Feedback = 1, 2*leastMemory, true
		l.must(l.transfer(Pipe(bytes.NewReader(data))))
		sent := only[Sent](l)
		if !bytes.Equal(out.bytes(), data) || goodput(size, sent.Duration) < 0.75*rate || sent.WireBytes > size*120/100 {
			l.Errorf("%+v", sent)
		}
	})
}

func TestMaxRateHolds(t *testing.T) {
	const most, size = 3e6, 1 << 20
	simulate(t, 1, narrow(100e6, 0.01), func(l *lab) {
		l.sender.Confirm, l.sender.MaxRate, l.receiver.Feedback = 1, most, true
		l.must(l.transfer(FS(oneFile(size))))
		sent := only[Sent](l)
		if rate := goodput(int(sent.WireBytes), sent.Duration); rate > 1.01*most || rate < 0.9*most {
			l.Errorf("sent at %.0f", rate)
		}
	})
}

func TestSlowestReceiverSetsThePaceUnlessItIsTooSlow(t *testing.T) {
	testtree.SkipIfShort(t)
	const receivers, slowRate, size = 5, 2e6, 2 << 20
	tree := oneFile(size)
	for _, slow := range []int{0, 3} {
		for _, least := range []float64{0, 10e6} {
			simulate(t, uint64(slow), narrow(100e6, 0.01), func(l *lab) {
				l.network.SetLink(senderHost, host(slow), narrow(slowRate, 0.01))
				wait := l.crowd(receivers, tree)
				l.sender.Confirm, l.sender.MinRate = receivers, least
				l.must(l.send(FS(tree)))
				took := wait()
				fast := slices.Max(slices.Delete(slices.Clone(took), slow, slow+1))
				isCheap := only[Sent](l).WireBytes <= size*125/100
				if goodput(size, took[slow]) < 0.75*slowRate || least == 0 && !isCheap || least > 0 && fast > took[slow]/4 {
					l.Errorf("least rate %v: they took %v, and %d bytes", least, took, only[Sent](l).WireBytes)
				}
			})
		}
	}
}

func TestDeadReceiverHoldsTheOthersUpBriefly(t *testing.T) {
	const rate, size = 8e6, 2 << 20
	tree := oneFile(size)
	simulate(t, 1, narrow(rate, 0.01), func(l *lab) {
		dies := narrow(rate/2, 0)
		dies.Outages = []simnet.Outage{{Start: time.Second, Length: time.Hour}}
		l.network.SetLink(senderHost, receiverHost, dies)
		l.receiver.Feedback = true
		l.receive()
		wait := l.crowd(2, tree)
		l.sender.Confirm, l.sender.Timeout = 3, 5*time.Second
		if err := l.send(FS(tree)); !errors.Is(err, ErrUnconfirmed) {
			l.Errorf("got %v", err)
		}
		if took := wait(); slices.Max(took) > 5*time.Second {
			l.Errorf("the others took %v", took)
		}
	})
}

func TestSendWithoutAnswersSaysSoAndEnds(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Confirm, l.sender.Timeout = 1, 10*time.Second
		err := l.send(FS(oneFile(5 << 20)))
		sent := only[Sent](l)
		if !errors.Is(err, ErrUnconfirmed) || sent.WireBytes > 1<<20 || sent.Duration > 15*time.Second {
			l.Errorf("got %v, %+v", err, sent)
		}
		if warning := only[Warning](l); !strings.Contains(warning.Message, "the rate falls") {
			l.Error(warning)
		}
	})
}

func TestDataWaitsForTheReceivers(t *testing.T) {
	const size, late = 1 << 20, 1500 * time.Millisecond
	simulate(t, 1, narrow(20e6, 0), func(l *lab) {
		absent := narrow(20e6, 0)
		absent.Outages = []simnet.Outage{{Length: late}}
		l.network.SetLink(senderHost, host(0), absent)
		tree := oneFile(size)
		wait := l.crowd(2, tree)
		l.sender.Confirm = 2
		l.must(l.send(FS(tree)))
		if took := wait(); slices.Min(took) < late || only[Sent](l).WireBytes > size*120/100 {
			l.Errorf("they took %v, and %d bytes", took, only[Sent](l).WireBytes)
		}
	})
}

func TestSenderThatStartsAgainSendsOnlyWhatIsLacking(t *testing.T) {
	testtree.SkipIfShort(t)
	const size = 1 << 20
	tree := testtree.Small(20)
	tree["large"] = testtree.File(1, size)
	in := onDisk(t, tree)
	for name, prepare := range map[string]func(*lab) Endpoint{
		"UDP":  func(l *lab) Endpoint { return l.toGroup() },
		"QUIC": func(l *lab) Endpoint { return l.overQUIC() },
		"sealed": func(l *lab) Endpoint {
			l.sender.Secret, l.receiver.Secret = testtree.Bytes(1, 32), testtree.Bytes(1, 32)
			return l.toGroup()
		},
		"a fixed rate": func(l *lab) Endpoint {
			l.sender.Rate = 2e6
			return l.toGroup()
		},
	} {
		simulate(t, 1, narrow(2e6, 0.01), func(l *lab) {
			l.sender.Confirm, l.receiver.Feedback = 1, true
			to := prepare(l)
			held := make(chan float64, 1)
			l.receiver.OnEvent = func(e Event) {
				if p, ok := e.(Progress); ok && len(held) == 0 {
					held <- float64(p.Done) / float64(p.Total)
				}
			}
			wait, _ := l.receive()
			for _, share := range []float64{0.4, 0.8} {
				ctx, stop := context.WithCancel(l.Context())
				go func() {
					defer stop()
					for now := range held {
						if now >= share {
							return
						}
					}
				}()
				if err := l.sender.Send(ctx, in, to); !errors.Is(err, context.Canceled) {
					l.Fatalf("%s: got %v", name, err)
				}
			}
			l.must(l.sender.Send(l.Context(), in, to), wait())
			l.expect(tree)
			if sent := only[Sent](l); sent.WireBytes > size*35/100 {
				l.Errorf("%s: %+v", name, sent)
			}
		})
	}
}
