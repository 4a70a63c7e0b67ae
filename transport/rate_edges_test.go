package transport

import (
	"bytes"
	"net"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

func TestEndlessCarouselOutwaitsItsTimeout(t *testing.T) {
	tree := oneFile(100 << 10)
	simulate(t, 1, narrow(20e6, 0), func(l *lab) {
		absent := narrow(20e6, 0)
		absent.Outages = []simnet.Outage{{Length: 30 * time.Second}}
		l.setLink(absent)
		l.sender.Confirm = 1
		l.sender.Rounds = Endless
		l.sender.Timeout = 5 * time.Second
		l.receiver.Feedback = true
		l.must(l.transfer(FS(tree)))
		l.expect(tree)
	})
}

// A modem takes each datagram only as fast as it can send it.
type modem struct {
	net.PacketConn
	rate float64
}

func (m modem) WriteTo(p []byte, to net.Addr) (int, error) {
	time.Sleep(time.Duration(float64(len(p)) * 8 / m.rate * float64(time.Second)))
	return m.PacketConn.WriteTo(p, to)
}

func TestWritesThatBlockSetThePace(t *testing.T) {
	const size = 128 << 10
	for _, rate := range []float64{56e3, 200e3, 1e6} {
		simulate(t, 1, simnet.Link{Delay: 5 * time.Millisecond}, func(l *lab) {
			l.sender.Confirm = 1
			l.receiver.Feedback = true
			wait, _ := l.receive()
			to := Conn(modem{l.out, rate}, net.UDPAddrFromAddrPort(group))
			l.must(l.sender.Send(l.Context(), FS(oneFile(size)), to))
			l.must(wait())
			if sent := only[Sent](l); goodput(size, sent.Duration) < 0.7*rate {
				l.Errorf("at %g: %+v", rate, sent)
			}
		})
	}
}

func TestPipeThatFindsItsRateWaitsForItsInterface(t *testing.T) {
	data := testtree.Bytes(1, 1<<20)
	simulate(t, 1, narrow(4e6, 0), func(l *lab) {
		out := l.toWriter()
		l.sender.Confirm = 1
		l.receiver.Feedback = true
		l.receiver.Timeout = time.Hour
		wait, _ := l.receive()
		conn := flaky{l.out, time.Now().Add(time.Second), time.Now().Add(2 * defaultTimeout)}
		l.must(l.sender.Send(l.Context(), Pipe(bytes.NewReader(data)), Conn(conn, net.UDPAddrFromAddrPort(group))))
		l.must(wait())
		if !bytes.Equal(out.bytes(), data) {
			l.Error("the stream differs")
		}
	})
}

// A lateWriter takes nothing before a time.
type lateWriter struct{ from time.Time }

func (w lateWriter) Write(p []byte) (int, error) {
	time.Sleep(time.Until(w.from))
	return len(p), nil
}

// A receiver that is done stays only while it is asked.
func TestReceiverThatIsBusyForLongIsStillHeard(t *testing.T) {
	data := testtree.Bytes(1, 1<<20)
	for _, busy := range []time.Duration{20 * time.Second, 22 * time.Second} {
		simulate(t, 1, narrow(20e6, 0), func(l *lab) {
			l.sender.Confirm = 1
			l.sender.MTU = 9000
			l.sender.Protection = Redundancy(2) // so that blocks are left to send meanwhile
			l.receiver.Feedback = true
			l.receiver.Out = ""
			l.receiver.Writer = lateWriter{time.Now().Add(busy)}
			start := time.Now()
			l.must(l.transfer(Pipe(bytes.NewReader(data))))
			if took := time.Since(start); took > busy+500*time.Millisecond {
				l.Errorf("busy for %v, and done after %v", busy, took)
			}
		})
	}
}

func TestRefusalDoesNotEndTheSendInAnothersOutage(t *testing.T) {
	tree := oneFile(1 << 20)
	simulate(t, 1, narrow(4e6, 0), func(l *lab) {
		interrupted := narrow(4e6, 0)
		interrupted.Outages = []simnet.Outage{{Start: time.Second, Length: 5 * time.Second}}
		l.network.SetLink(senderHost, host(0), interrupted)
		l.sender.Confirm = 1
		l.receiver.Feedback = true
		l.receiver.MaxSize = 1
		l.receive()
		wait := l.crowd(1, tree)
		l.must(l.send(FS(tree)))
		wait()
	})
}
