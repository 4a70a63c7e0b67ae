package transport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
	"testing/iotest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// A pause is an empty reader that takes its time.
type pause time.Duration

func (p pause) Read([]byte) (int, error) {
	time.Sleep(time.Duration(p))
	return 0, io.EOF
}

// An output is a receiver's Writer.
type output struct {
	mu   sync.Mutex
	data []byte
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.data = append(o.data, p...)
	return len(p), nil
}

func (o *output) bytes() []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.data
}

func (l *lab) toWriter() *output {
	o := new(output)
	l.receiver.Out, l.receiver.Writer = "", o
	return o
}

// trickle yields parts of data, with a pause after each.
func trickle(data []byte, part int, between time.Duration) io.Reader {
	var readers []io.Reader
	for p := range slices.Chunk(data, part) {
		readers = append(readers, bytes.NewReader(p), pause(between))
	}
	return io.MultiReader(readers...)
}

func TestPipeIsFlushedAndKeptAliveThroughAPause(t *testing.T) {
	const half = 2 << 20
	data := testtree.Bytes(1, 2*half)
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		out := l.toWriter()
		l.receiver.Timeout = 4 * time.Second
		time.AfterFunc(2*time.Second, func() {
			if len(out.bytes()) != half {
				l.Errorf("in the pause, %d bytes are out", len(out.bytes()))
			}
		})
		l.must(l.transfer(Pipe(trickle(data, half, 8*time.Second))))
		if c := only[Complete](l); !bytes.Equal(out.bytes(), data) || c.Bytes != 2*half || c.Name != "stdin" || only[Sent](l).Set != c.Set {
			l.Errorf("got %d bytes, %+v", len(out.bytes()), c)
		}
	})
}

func TestNoPacketOfAPipeHasToArrive(t *testing.T) {
	testtree.SkipIfShort(t)
	data := testtree.Bytes(1, 300_000)
	for seed := range uint64(16) {
		outage := simnet.Outage{Start: time.Duration(seed) * 190 * time.Millisecond, Length: 200 * time.Millisecond}
		simulate(t, seed, simnet.Link{Loss: 0.05, Reorder: 0.01, Outages: []simnet.Outage{outage}}, func(l *lab) {
			l.sender.Name = "named"
			l.must(l.transfer(Pipe(trickle(data, 30_000, 200*time.Millisecond))))
			if got, err := os.ReadFile(l.receiver.Out + "/named"); !bytes.Equal(got, data) || only[File](l).Bytes != int64(len(data)) {
				l.Errorf("seed %d: got %d bytes, %v", seed, len(got), err)
			}
		})
	}
}

func TestSteadyPipeIsNearlyAsFastAsAFile(t *testing.T) {
	const piece = 2 << 20 // at this rate
	for _, size := range []int{piece, piece + 30_000, 2*piece + piece/2} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.sender.Rate = 4e6
			plan, err := l.sender.Plan(l.Context(), Size(int64(size)), Endpoint{})
			l.must(err)
			l.capture(Pipe(bytes.NewReader(make([]byte, size))), nil)
			sent := only[Sent](l)
			if rate := float64(sent.WireBytes) * 8 / sent.Duration.Seconds(); sent.Duration > plan.Duration*100/90 || rate > l.sender.Rate*1.01 {
				l.Errorf("%d bytes took %v at %.0f bit/s, and a file takes %v", size, sent.Duration, rate, plan.Duration)
			}
		})
	}
}

func TestPipeEndsAtAGap(t *testing.T) {
	const part = 100_000
	data := testtree.Bytes(1, 4*part)
	dark := func(from, length time.Duration) simnet.Link {
		return simnet.Link{Outages: []simnet.Outage{{Start: from, Length: length}}}
	}
	for name, c := range map[string]struct {
		link  simnet.Link
		after io.Reader
		want  int
	}{
		"a piece is short":       {dark(3200*time.Millisecond, 700*time.Millisecond), pause(0), part},
		"a piece is lost":        {dark(2500*time.Millisecond, 2*time.Second), pause(0), part},
		"the first is lost":      {dark(0, 2*time.Second), pause(0), 0},
		"the link dies":          {dark(5*time.Second, time.Hour), pause(0), 2 * part},
		"only the end is lost":   {dark(11*time.Second, time.Hour), pause(0), 4 * part},
		"the input is cut short": {simnet.Link{}, iotest.ErrReader(io.ErrUnexpectedEOF), 4 * part},
	} {
		for _, toFile := range []bool{false, true} {
			simulate(t, 1, c.link, func(l *lab) {
				out := new(output)
				if !toFile {
					out = l.toWriter()
				}
				wait, _ := l.receive()
				_ = l.send(Pipe(io.MultiReader(trickle(data, part, 3*time.Second), c.after)))
				err, e := wait(), only[Incomplete](l)
				if toFile {
					out.data, _ = os.ReadFile(e.Staging)
				}
				if !errors.Is(err, ErrIncomplete) || !bytes.Equal(out.bytes(), data[:c.want]) || e.Bytes != int64(c.want) || eventsOf[File](l) != nil {
					l.Errorf("%s: got %v after %d bytes, %+v", name, err, len(out.bytes()), e)
				}
			})
		}
	}
}

func TestEmptyPipeAndOneFileGoToAWriter(t *testing.T) {
	for want, in := range map[string]Input{"": Pipe(pause(time.Second)), "text": FS(fstest.MapFS{"dir/file": {Data: []byte("text")}})} {
		simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
			out := l.toWriter()
			if l.must(l.transfer(in)); string(out.bytes()) != want {
				l.Errorf("got %q, want %q", out.bytes(), want)
			}
		})
	}
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		out := l.toWriter()
		if err := l.transfer(FS(testtree.Small(2))); !errors.Is(err, ErrRefused) || out.bytes() != nil {
			l.Errorf("for several files, got %v", err)
		}
	})
}

func TestOnlyTheNamedTransferIsTaken(t *testing.T) {
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		out := l.toWriter()
		l.receiver.Name = "first"
		wait, _ := l.receive()
		other := Sender{Name: "second"}
		l.must(other.Send(l.Context(), FS(oneFile(50_000)), l.toGroup()))
		l.inBackground(func(ctx context.Context) error {
			return other.Send(ctx, Pipe(trickle(make([]byte, 9000), 3000, time.Second)), l.toGroup())
		})
		l.sender.Name = "first"
		l.must(l.send(Pipe(trickle([]byte("the first"), 3, time.Second))), wait())
		if string(out.bytes()) != "the first" {
			l.Errorf("got %.40q", out.bytes())
		}
	})
}

func TestPipeIsConfirmedWhenItIsWritten(t *testing.T) {
	data := testtree.Bytes(1, 600_000)
	for _, overQUIC := range []bool{false, true} {
		simulate(t, 1, simnet.Link{Loss: 0.05, Delay: time.Millisecond}, func(l *lab) {
			out, to := l.toWriter(), l.toGroup()
			if l.receiver.Feedback, l.sender.Confirm = true, 1; overQUIC {
				l.receiver.Insecure, l.sender.Insecure, l.listenAt, to = true, true, QUIC(l.in, nil), QUIC(l.out, l.in.LocalAddr())
			}
			wait, _ := l.receive()
			l.must(l.sender.Send(l.Context(), Pipe(trickle(data, 200_000, 8*time.Second)), to))
			if !bytes.Equal(out.bytes(), data) || only[Sent](l).Confirmed() != 1 {
				l.Errorf("QUIC %v: %d bytes are out", overQUIC, len(out.bytes()))
			}
			l.must(wait())
		})
	}
}
