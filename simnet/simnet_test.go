package simnet

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func Example() {
	network := New(1, Link{Loss: 0.2})
	sender, _ := network.Listen("10.0.0.1:0")
	receiver, _ := network.Listen("10.0.0.2:7700")
	group := netip.MustParseAddrPort("239.0.0.1:7700")
	_ = receiver.Join(group.Addr())

	for range 1000 {
		_, _ = sender.WriteTo([]byte("hello"), net.UDPAddrFromAddrPort(group))
	}
	stats := network.Stats(netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"))
	fmt.Println(stats.Sent, "sent,", stats.Lost, "lost")
	// Output: 1000 sent, 188 lost
}

// fates sends n datagrams of 97+28 bytes, one a millisecond, and returns when
// the copies of each arrive.
func fates(m *Model, n int) [][]time.Duration {
	arrivals := make([][]time.Duration, n)
	for i := range arrivals {
		m.Pass(time.Duration(i)*time.Millisecond, make([]byte, 97), 28, func(at time.Duration, _ []byte) { arrivals[i] = append(arrivals[i], at) })
	}
	return arrivals
}

func near(t *testing.T, what string, got, want float64) {
	if math.Abs(got-want) > want/10 {
		t.Errorf("%s is %.4g, want about %.4g", what, got, want)
	}
}

func TestLossAndBursts(t *testing.T) {
	const n = 200_000
	for _, c := range []struct{ loss, burst, wantBurst float64 }{{0.05, 0, 1 / 0.95}, {0.05, 20, 20}, {0.9, 2, 9}} {
		m := NewModel(Link{Loss: c.loss, Burst: c.burst}, 1)
		bursts, arrivals := 0.0, fates(m, n)
		for i := 1; i < n; i++ {
			if arrivals[i] == nil && arrivals[i-1] != nil {
				bursts++
			}
		}
		near(t, "loss", float64(m.Stats.Lost)/n, c.loss)
		near(t, "mean burst", float64(m.Stats.Lost)/bursts, c.wantBurst)
	}
}

func TestTiming(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		link Link
		want [][]time.Duration
	}{
		"outage":    {Link{Outages: []Outage{{ms, 2 * ms}}, Delay: 5 * ms}, [][]time.Duration{{5 * ms}, nil, nil, {8 * ms}}},
		"queue":     {Link{Rate: 250e3, Queue: 250}, [][]time.Duration{{4 * ms}, {8 * ms}, nil, nil, {12 * ms}}},
		"mtu":       {Link{MTU: 124}, [][]time.Duration{nil}},
		"exact mtu": {Link{MTU: 125}, [][]time.Duration{{0}}},
		"reorder":   {Link{Reorder: 1, Duplicate: 1}, [][]time.Duration{{3 * ms, 3 * ms}}},
	} {
		if got := fates(NewModel(c.link, 1), len(c.want)); !slices.EqualFunc(got, c.want, slices.Equal) {
			t.Errorf("%s: arrivals %v, want %v", name, got, c.want)
		}
	}
	var total time.Duration
	for i, at := range fates(NewModel(Link{Jitter: 10 * ms}, 1), 1000) {
		total += at[0] - time.Duration(i)*ms
	}
	near(t, "mean jitter", total.Seconds()/1000, 0.005)
}

func TestSeedReplays(t *testing.T) {
	link := Link{Loss: 0.1, Burst: 3, Jitter: time.Second, Duplicate: 0.1}
	same := func(a, b uint64) bool {
		return slices.EqualFunc(fates(NewModel(link, a), 100), fates(NewModel(link, b), 100), slices.Equal)
	}
	if !same(1, 1) || same(1, 2) {
		t.Error("the seed does not decide the outcome")
	}
}

func TestCorruptionFlipsOneBitOfACopy(t *testing.T) {
	sent := make([]byte, 50)
	NewModel(Link{Corrupt: 1}, 1).Pass(0, sent, 0, func(_ time.Duration, got []byte) {
		if bytes.Count(got, []byte{0}) != 49 || bytes.Count(sent, []byte{0}) != 50 {
			t.Errorf("sent %x, got %x", sent, got)
		}
	})
}

func listen(t *testing.T, n *Network, address string) *Conn {
	c, err := n.Listen(address)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func send(t *testing.T, c *Conn, text string, to net.Addr) {
	if _, err := c.WriteTo([]byte(text), to); err != nil {
		t.Fatal(err)
	}
}

// drain reads for a minute.
func drain(t *testing.T, c *Conn) (texts []string) {
	start, buf := time.Now(), make([]byte, 100)
	_ = c.SetDeadline(start.Add(time.Minute))
	for {
		n, _, err := c.ReadFrom(buf)
		if err != nil {
			if !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Error(err)
			}
			return texts
		}
		texts = append(texts, fmt.Sprint(string(buf[:n]), "@", time.Since(start)))
	}
}

func TestGroupsAndLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1, Link{Delay: time.Second})
		sender, a, b, outsider := listen(t, n, "10.0.0.1:0"), listen(t, n, "10.0.0.2:7"), listen(t, n, "10.0.0.3:7"), listen(t, n, "10.0.0.4:7")
		group := netip.MustParseAddrPort("239.0.0.1:7")
		if err := errors.Join(a.Join(group.Addr()), b.Join(group.Addr())); err != nil {
			t.Fatal(err)
		}
		send(t, sender, "slow", net.UDPAddrFromAddrPort(group))
		n.SetLink(sender.addr.Addr(), a.addr.Addr(), Link{})
		b.Leave(group.Addr())
		send(t, sender, "fast", net.UDPAddrFromAddrPort(group))
		if got := fmt.Sprint(drain(t, a), drain(t, b), drain(t, outsider)); got != "[fast@0s slow@1s] [slow@0s] []" {
			t.Errorf("received %s", got)
		}
	})
}

func TestSocketBehaviour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1, Link{})
		c := listen(t, n, "[fd00::1]:7")
		if _, err := n.Listen("[fd00::1]:7"); err == nil {
			t.Error("an address was taken twice")
		}
		_ = c.SetReadBuffer(5)
		send(t, c, "fits", c.LocalAddr())
		send(t, c, "full", c.LocalAddr())
		if got := drain(t, c); len(got) != 1 || c.Overflows() != 1 {
			t.Errorf("received %v with %d overflows", got, c.Overflows())
		}

		_ = c.SetDeadline(time.Time{})
		time.AfterFunc(time.Hour, func() { _ = c.Close() })
		if _, _, err := c.ReadFrom(nil); !errors.Is(err, net.ErrClosed) {
			t.Errorf("a read on a closed socket gave %v", err)
		}
		synctest.Wait()
		listen(t, n, "[fd00::1]:7")
	})
}

// aSecondEach carries one datagram of a byte in a second.
var aSecondEach = Link{Rate: (1 + ipv4Header + udpHeader) * 8}

func TestSendersShareAPort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1, Link{})
		a, b, receiver := listen(t, n, "10.0.0.1:0"), listen(t, n, "10.0.0.2:0"), listen(t, n, "10.0.0.3:7")
		n.SetPort(receiver.addr.Addr(), aSecondEach)
		send(t, a, "a", receiver.LocalAddr())
		send(t, b, "b", receiver.LocalAddr())
		if got := fmt.Sprint(drain(t, receiver)); got != "[a@1s b@2s]" {
			t.Errorf("received %s", got)
		}
	})
}

func TestGroupPassesAnUplinkOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1, Link{})
		sender, a, b := listen(t, n, "10.0.0.1:0"), listen(t, n, "10.0.0.2:7"), listen(t, n, "10.0.0.3:7")
		group := netip.MustParseAddrPort("239.0.0.1:7")
		if err := errors.Join(a.Join(group.Addr()), b.Join(group.Addr())); err != nil {
			t.Fatal(err)
		}
		n.SetUplink(sender.addr.Addr(), aSecondEach)
		send(t, sender, "g", net.UDPAddrFromAddrPort(group))
		send(t, sender, "a", a.LocalAddr())
		if got := fmt.Sprint(drain(t, a), drain(t, b)); got != "[g@1s a@2s] [g@0s]" {
			t.Errorf("received %s", got)
		}
	})
}
