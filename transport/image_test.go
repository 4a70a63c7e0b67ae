package transport

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

const (
	mebibyte = 1 << 20
	// A test's image has noise in its first half, but for a page in each mebibyte, and then zeros
	// up to a last extent that is short.
	imageSize  = 36*mebibyte + 5000
	imageNoise = 18 * mebibyte
)

// An imageLab has an image to send.
type imageLab struct {
	*lab
	source  string
	content []byte
}

func simulateImage(t *testing.T, link simnet.Link, test func(*imageLab)) {
	t.Parallel()
	simulate(t, 1, link, func(l *lab) {
		m := &imageLab{lab: l, source: filepath.Join(l.TempDir(), "disk.img"), content: make([]byte, imageSize)}
		copy(m.content, testtree.Bytes(1, imageNoise))
		for at := 8192; at < imageNoise; at += mebibyte {
			clear(m.content[at:][:4096])
		}
		m.change(imageSize-100, 100)
		m.must(l.in.Close())
		test(m)
	})
}

func (m *imageLab) change(offset, length int) {
	copy(m.content[offset:], testtree.Bytes(offset, length))
	m.must(os.WriteFile(m.source, m.content, 0o600))
}

// An imaged machine is a receiver with a target that is longer than the image, and full of other bytes.
type imaged struct {
	lab      *imageLab
	host     netip.Addr
	receiver Receiver
}

const beyondImage = "this lies beyond the image"

func (m *imageLab) newMachine(i int) *imaged {
	target := filepath.Join(m.TempDir(), "target")
	m.must(os.WriteFile(target, append(bytes.Repeat([]byte{0xA5}, imageSize), beyondImage...), 0o600))
	return &imaged{lab: m, host: host(i), receiver: Receiver{Image: target, Feedback: true, Memory: 64 * mebibyte, OnEvent: m.record}}
}

// start has it receive. Wait returns its result, and stop ends it first.
func (c *imaged) start() (wait, stop func() error) {
	l := c.lab.lab
	conn := l.listen(c.host)
	l.must(conn.Join(group.Addr()))
	ended := make(chan struct{})
	stop = l.inBackground(func(ctx context.Context) error {
		defer close(ended)
		defer conn.Close()
		return c.receiver.Receive(ctx, Conn(conn, nil))
	})
	return func() error {
		<-ended
		return stop()
	}, stop
}

func (c *imaged) expectExact() {
	c.lab.Helper()
	got, err := os.ReadFile(c.receiver.Image)
	c.lab.must(err)
	if !bytes.Equal(got, append(slices.Clip(c.lab.content), beyondImage...)) {
		c.lab.Errorf("the target of %v differs", c.host)
	}
}

func (m *imageLab) startAll(machines ...*imaged) (waitForAll func()) {
	var waits []func() error
	for _, c := range machines {
		wait, _ := c.start()
		waits = append(waits, wait)
	}
	return func() {
		m.Helper()
		for i, c := range machines {
			m.must(waits[i]())
			c.expectExact()
		}
	}
}

func (m *imageLab) lastSent() Sent {
	sent := eventsOf[Sent](m.lab)
	return sent[len(sent)-1]
}

func (m *imageLab) expectWire(most float64) {
	m.Helper()
	if got := float64(m.lastSent().WireBytes) / imageNoise; got > most {
		m.Errorf("sent %.3f bytes for each of noise, want up to %v", got, most)
	}
}

var imageLink = simnet.Link{Loss: 0.02, Delay: time.Millisecond, Rate: 100e6}

func TestImageReachesARoomAndThenOnlyItsChange(t *testing.T) {
	simulateImage(t, imageLink, func(m *imageLab) {
		room := []*imaged{m.newMachine(1), m.newMachine(2), m.newMachine(3)}
		m.sender.Confirm = len(room)
		waitForAll := m.startAll(room...)
		m.must(m.send(Image(m.source)))
		sent := time.Now()
		waitForAll()
		if time.Since(sent) > time.Second || len(eventsOf[LinkDown](m.lab)) > 0 {
			m.Errorf("the receivers stayed for %v: %+v", time.Since(sent), eventsOf[LinkDown](m.lab))
		}
		m.expectWire(1.2)
		if plan := only[Plan](m.lab); !plan.Image || plan.Bytes != imageSize || plan.Name != "disk.img" {
			m.Errorf("got %+v", plan)
		}
		for _, e := range eventsOf[Complete](m.lab) {
			if e.Set != only[Sent](m.lab).Set || e.Bytes != imageSize || e.Name != "disk.img" {
				m.Errorf("got %+v", e)
			}
		}
		confirmed := slices.DeleteFunc(eventsOf[PeerStatus](m.lab), func(s PeerStatus) bool { return s.State != PeerConfirmed })
		if len(confirmed) != len(room) || len(eventsOf[Complete](m.lab)) != len(room) || len(eventsOf[Warning](m.lab)) > 0 {
			m.Errorf("got %+v and %+v", confirmed, eventsOf[Warning](m.lab))
		}

		m.change(30*mebibyte, mebibyte)
		waitForAll = m.startAll(room...)
		m.must(m.send(Image(m.source)))
		waitForAll()
		m.expectWire(0.08)
	})
}

func TestImageOutlastsARebootAndAnAbsentMachine(t *testing.T) {
	testtree.SkipIfShort(t)
	simulateImage(t, imageLink, func(m *imageLab) {
		m.sender.Confirm = 4
		waitForAll := m.startAll(m.newMachine(1), m.newMachine(2))
		rebooting := m.newMachine(3)
		_, stop := rebooting.start()
		sent := make(chan error)
		go func() { sent <- m.send(Image(m.source)) }()
		time.Sleep(4600 * time.Millisecond)
		if err := stop(); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), "partly written") {
			m.Errorf("got %v", err)
		}
		time.Sleep(20 * time.Second)
		m.startAll(rebooting)()
		waitForAll()
		if err := <-sent; !errors.Is(err, ErrUnconfirmed) || !strings.Contains(err.Error(), "3 of 4 receivers") {
			m.Errorf("got %v", err)
		}
		if slices.ContainsFunc(eventsOf[Warning](m.lab), func(w Warning) bool { return errors.Is(w.Err, report.ErrUnanswered) }) {
			m.Errorf("got %+v", eventsOf[Warning](m.lab))
		}
		m.expectWire(1.9)
	})
}

func TestImageCarouselServesALatecomerThroughHeavyLoss(t *testing.T) {
	simulateImage(t, simnet.Link{Loss: 0.15}, func(m *imageLab) {
		m.sender.Rounds = Endless
		m.sender.Identity = alice
		m.sender.Secret = []byte("a secret of the room")
		stop := m.inBackground(func(ctx context.Context) error { return m.sender.Send(ctx, Image(m.source), m.toGroup()) })
		time.Sleep(1100 * time.Millisecond)
		late := m.newMachine(1)
		late.receiver.Trust = public(alice)
		late.receiver.Secret = m.sender.Secret
		joined := time.Now()
		m.startAll(late)()
		if took := time.Since(joined); took > 12*time.Second || only[Complete](m.lab).Signer == "" {
			m.Errorf("after %v, got %+v", took, only[Complete](m.lab))
		}
		if err := stop(); !errors.Is(err, context.Canceled) {
			m.Errorf("got %v", err)
		}
	})
}

func TestImageGoesOneWayAsPlanned(t *testing.T) {
	simulateImage(t, simnet.Link{Loss: 0.05}, func(m *imageLab) {
		planned, err := m.sender.Plan(m.Context(), Image(m.source), m.toGroup())
		m.must(err)
		waitForAll := m.startAll(m.newMachine(1))
		m.must(m.send(Image(m.source)))
		waitForAll()
		m.expectWire(1.02 * float64(planned.WireBytes) / imageNoise)
	})
}

func TestImageGoesOverQUICIntoANewFile(t *testing.T) {
	testtree.SkipIfShort(t)
	simulateImage(t, simnet.Link{Delay: time.Millisecond}, func(m *imageLab) {
		m.receiver = Receiver{Image: filepath.Join(m.TempDir(), "new"), Insecure: true}
		m.listenAt = QUIC(m.listen(receiverHost), nil)
		m.sender.Insecure = true
		wait, _ := m.receive()
		m.must(m.sender.Send(m.Context(), Image(m.source), QUIC(m.out, net.UDPAddrFromAddrPort(netip.AddrPortFrom(receiverHost, group.Port())))))
		m.must(wait())
		if got, err := os.ReadFile(m.receiver.Image); !bytes.Equal(got, m.content) {
			m.Errorf("the file differs: %v", err)
		}
	})
}

func TestHalvesOfTwoImagesAreNoImage(t *testing.T) {
	testtree.SkipIfShort(t)
	simulateImage(t, simnet.Link{}, func(m *imageLab) {
		c := m.newMachine(1)
		c.receiver.Timeout = 30 * time.Second
		wait, _ := c.start()
		m.sender.Rounds = Endless
		first := m.inBackground(func(ctx context.Context) error { return m.sender.Send(ctx, Image(m.source), m.toGroup()) })
		time.Sleep(1200 * time.Millisecond)
		m.network.SetLink(senderHost, c.host, simnet.Link{Loss: 1}) // so that it hears no farewell
		_ = first()

		m.change(0, 100) // in an extent that it has, and that it does not hear again
		m.sender.Rounds = 1
		m.sender.Protection = Survive(0.05, 0)
		time.Sleep(5 * time.Second)
		time.AfterFunc(500*time.Millisecond, func() { m.network.SetLink(senderHost, c.host, simnet.Link{}) })
		m.must(m.send(Image(m.source)))
		if err := wait(); !errors.Is(err, ErrIncomplete) || !strings.Contains(err.Error(), "partly written") || !only[Incomplete](m.lab).Image {
			m.Errorf("got %v", err)
		}
	})
}

func TestTargetThatIsTooSmallStaysUntouched(t *testing.T) {
	simulateImage(t, simnet.Link{}, func(m *imageLab) {
		c := m.newMachine(1)
		m.must(os.Truncate(c.receiver.Image, imageSize-1))
		wait, _ := c.start()
		m.sender.Confirm = 1
		if err := m.send(Image(m.source)); !errors.Is(err, ErrRefused) {
			m.Errorf("the sender got %v", err)
		}
		err := wait()
		got, _ := os.ReadFile(c.receiver.Image)
		if _, isTooSmall := errors.AsType[*image.SizeError](err); !isTooSmall || bytes.Count(got, []byte{0xA5}) != imageSize-1 {
			m.Errorf("got %v", err)
		}
	})
}

func TestImageThatChangesFailsItsSend(t *testing.T) {
	simulateImage(t, simnet.Link{}, func(m *imageLab) {
		time.AfterFunc(time.Millisecond, func() { m.change(imageSize-1, 1) })
		if err := m.send(Image(m.source)); !errors.Is(err, source.ErrChanged) {
			m.Errorf("got %v", err)
		}
	})
}

func TestImagesAndFilesDoNotPassForEachOther(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		small := filepath.Join(l.TempDir(), "small")
		l.must(os.WriteFile(small, []byte("an image"), 0o600))
		if err := l.transfer(Image(small)); !errors.Is(err, sink.ErrIsImage) {
			l.Errorf("got %v", err)
		}
		l.expect(fstest.MapFS{})

		time.Sleep(time.Minute)
		l.receiver = Receiver{Image: filepath.Join(l.TempDir(), "target"), OnEvent: l.record}
		wait, _ := l.join()
		time.Sleep(time.Second)
		l.must(l.send(Paths(small)))
		time.Sleep(time.Minute)
		l.must(l.send(Image(small)))
		l.must(wait())
		if refusals := eventsOf[Refused](l); len(refusals) != 2 || !errors.Is(refusals[1].Err, sink.ErrNotImage) {
			l.Errorf("got %+v", refusals)
		}
	})
}

// A narrowing connection loses every block from some time on.
type narrowing struct {
	net.PacketConn
	from time.Time
}

func (n narrowing) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		size, from, err := n.PacketConn.ReadFrom(p)
		if err != nil || size < 1400 || time.Now().Before(n.from) {
			return size, from, err
		}
	}
}

func TestMachineThatGetsNoBlocksHoldsUpTheRoomOnlyOnce(t *testing.T) {
	testtree.SkipIfShort(t)
	simulateImage(t, simnet.Link{Delay: time.Millisecond}, func(m *imageLab) {
		m.sender.Confirm = 2
		m.sender.Rate = 100e6
		m.sender.Timeout = 20 * time.Second
		stuck := m.newMachine(2)
		conn := m.listen(stuck.host)
		m.must(conn.Join(group.Addr()))
		start := time.Now()
		m.inBackground(func(ctx context.Context) error {
			return stuck.receiver.Receive(ctx, Conn(narrowing{conn, start.Add(300 * time.Millisecond)}, nil))
		})
		waitForHealthy := m.startAll(m.newMachine(1))
		sent := make(chan error)
		go func() { sent <- m.send(Image(m.source)) }()
		waitForHealthy()
		took := time.Since(start)
		if err := <-sent; took > 35*time.Second || !strings.Contains(err.Error(), "1 of 2 receivers") || strings.Contains(err.Error(), "10.0.1.1") {
			m.Errorf("the healthy one took %v, and the sender got %v", took, err)
		}
	})
}
