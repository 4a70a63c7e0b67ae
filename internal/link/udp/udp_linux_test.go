package udp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/testtree"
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
	_ = r.conn.SetReadDeadline(time.Now().Add(time.Minute))
	t.Cleanup(func() { _, _ = s.Close(), r.Close() })
	return s, r
}

func TestBatchesKeepTheirDatagrams(t *testing.T) {
	const size, count = 700, 100 // more than one segmented write
	batch := testtree.Bytes(1, size*count)
	for _, segmenting := range []bool{true, false} {
		s, r := pair(t)
		if !segmenting {
			s.startBatches()
			s.segmenting = false
		}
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

func TestAFullSocketCountsDrops(t *testing.T) {
	s, r := pair(t)
	if err := r.conn.SetReadBuffer(4096); err != nil {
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
