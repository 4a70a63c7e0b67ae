package udp

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func pair(t *testing.T) (*Sender, *Receiver) {
	r, err := Listen(t.Context(), Address{Host: "127.0.0.1"}, "")
	if err != nil {
		t.Fatal(err)
	}
	s, err := Dial(t.Context(), r.Address, SendOptions{})
	if err != nil {
		t.Fatal(err)
	}
	giveUp := time.AfterFunc(time.Minute, func() { _ = r.Close() })
	t.Cleanup(func() { _, _, _ = giveUp.Stop(), s.Close(), r.Close() })
	return s, r
}

func TestBatchesKeepTheirDatagrams(t *testing.T) {
	const size, count = 700, 100 // more than one segmented write
	batch := testtree.Bytes(1, size*count)
	for _, segmenting := range []bool{true, false} {
		s, r := pair(t)
		s.segmenting = s.segmenting && segmenting
		if err := s.Send(batch, size); err != nil || s.segmenting != segmenting {
			t.Fatalf("segmenting is %v, want %v: %v", s.segmenting, segmenting, err)
		}
		for want := slices.Collect(slices.Chunk(batch, size)); len(want) > 0; {
			got, err := r.Receive()
			if err != nil || !slices.EqualFunc(got, want[:len(got)], func(d link.Datagram, data []byte) bool { return bytes.Equal(d.Data, data) }) {
				t.Fatalf("segmenting %v: wrong datagrams with %d to go: %v", segmenting, len(want), err)
			}
			want = want[len(got):]
		}
	}
}

func TestRepliesReachTheSender(t *testing.T) {
	s, r := pair(t)
	for range 2 { // closing the answers leaves the socket open
		answers := s.Answers()
		if err := s.Send([]byte("question"), 8); err != nil {
			t.Fatal(err)
		}
		asked, err := r.Receive()
		if err != nil {
			t.Fatal(err)
		}
		if err := r.Reply(asked[0].From, []byte("answer")); err != nil {
			t.Fatal(err)
		}
		got, err := answers.Receive()
		if err != nil || string(got[0].Data) != "answer" || got[0].From.String() != fmt.Sprint("127.0.0.1:", r.Address.Port) {
			t.Fatalf("got %+v, %v", got, err)
		}
		closeInterrupts(t, answers)
	}
	closeInterrupts(t, r)
}

func closeInterrupts(t *testing.T, r link.Receiver) {
	closed := make(chan error)
	time.AfterFunc(5*time.Millisecond, func() { closed <- r.Close() })
	if _, err := r.Receive(); !errors.Is(err, net.ErrClosed) || <-closed != nil {
		t.Errorf("Receive ended with %v", err)
	}
}

func TestAQueueThatStandsStillIsDown(t *testing.T) {
	s, _ := pair(t)
	// A corked socket keeps what is written to it, as a stuck interface does.
	err := s.socket.control(func(fd int) error {
		to := &unix.SockaddrInet4{Addr: s.path.to.Addr().As4(), Port: int(s.path.to.Port())}
		return unix.Sendto(fd, []byte("held"), unix.MSG_MORE, to)
	})
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		if err := s.checkQueue(); err != nil {
			t.Errorf("at once: %v", err)
		}
		time.Sleep(queuePatience + time.Second)
		if err := s.checkQueue(); !errors.Is(err, link.ErrDown) {
			t.Errorf("a write got %v", err)
		}
		if err := s.Drain(); !errors.Is(err, link.ErrUnavailable) {
			t.Errorf("the end of a transfer got %v", err)
		}
	})
}

func TestRawAddresses(t *testing.T) {
	for text, want := range map[string]string{"192.0.2.1:7700": "192.0.2.1:7700", "[2001:db8::1]:1": "[2001:db8::1]:1", "[fe80::1%eth0]:65535": "[fe80::1%7]:65535"} {
		if got := newRawAddress(netip.MustParseAddrPort(text), 7).parse().String(); got != want {
			t.Errorf("%s came back as %s", text, got)
		}
	}
}

func TestAFullSocketCountsDrops(t *testing.T) {
	s, r := pair(t)
	if err := r.socket.configure(func(conn *net.UDPConn) error { return conn.SetReadBuffer(4096) }); err != nil {
		t.Fatal(err)
	}
	for range 100 {
		if err := s.Send(make([]byte, 1000), 1000); err != nil {
			t.Fatal(err)
		}
	}
	if drops := r.Drops(); drops < 50 || drops > 99 || r.Drops() < drops {
		t.Errorf("%d drops of 100", drops)
	}
}

func TestASmallBufferNamesTheSetting(t *testing.T) {
	if small, large := (&Receiver{buffer: 212992}).BufferWarning(), (&Receiver{buffer: wantedBuffer}).BufferWarning(); large != "" || !strings.Contains(small, "net.core.rmem_max=") {
		t.Errorf("warned %q and %q", small, large)
	}
}
