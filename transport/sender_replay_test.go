package transport

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// replayable returns surroundings that are the same in each run, and let virtual time go on.
func replayable() surroundings { return surroundings{random: rand.New(rand.NewPCG(1, 2))} }

// A wireLog notes the time, the size and the type of each datagram that connections write.
type wireLog struct {
	start time.Time
	mu    sync.Mutex
	lines []string
}

type loggedConn struct {
	net.PacketConn
	log *wireLog
}

func (c loggedConn) WriteTo(datagram []byte, to net.Addr) (int, error) {
	p, _, _ := packetio.Parse(datagram, packetio.Standard)
	c.log.mu.Lock()
	c.log.lines = append(c.log.lines, fmt.Sprint(time.Since(c.log.start).Nanoseconds(), to, len(datagram), p.Type()))
	c.log.mu.Unlock()
	return c.PacketConn.WriteTo(datagram, to)
}

// scriptedReceiver answers each question with what script makes of it, after a delay
// that is the same in each run. It returns its address.
func (l *lab) scriptedReceiver(i int, inGroup bool, script func(body.Announcement) (body.Answer, bool)) net.Addr {
	conn := l.listen(host(i))
	if inGroup {
		l.must(conn.Join(group.Addr()))
	}
	var running sync.WaitGroup
	running.Go(func() {
		delays, buf := rand.New(rand.NewPCG(uint64(i), 0)), make([]byte, 1500)
		for n, from, err := conn.ReadFrom(buf); err == nil; n, from, err = conn.ReadFrom(buf) {
			for _, p := range packetio.ParseAll(nil, [][]byte{buf[:n]}, packetio.Standard) {
				question, err := body.ParseAnnouncement(p)
				if err != nil || p.Type() != body.TypeAnnouncement {
					continue
				}
				if answer, ok := script(question); ok {
					answer.Run = question.Run
					time.Sleep(time.Duration(delays.Int64N(int64(question.Question.Window) + 1)))
					_, _ = conn.WriteTo(p.Dialect().Append(nil, p.Set(), body.TypeAnswer, answer.Encode()), from)
				}
			}
		}
	})
	l.Cleanup(func() {
		l.must(conn.Close())
		running.Wait()
	})
	return conn.LocalAddr()
}

// confirmAfterRepair is the script of a receiver that lacks ten rows.
func confirmAfterRepair(a body.Announcement) (body.Answer, bool) {
	wanted := a.Blocks + a.Recovery + 10
	if a.Question.Sent[0] >= wanted || a.Blocks == 0 {
		return body.Answer{Status: body.Confirmed}, a.Question.Repairing
	}
	return body.Answer{Wants: [body.Sets]uint64{wanted}}, a.Question.Repairing
}

// watchFor drops a few files into a folder, a second apart, and stops the watcher at a round time.
func watchFor(l *lab, to []Endpoint) error {
	folder := Folder{Dir: l.TempDir(), Settle: time.Second, Delete: true}
	stop := l.inBackground(func(ctx context.Context) error { return l.sender.watch(ctx, replayable(), folder, to...) })
	time.Sleep(time.Second / 10)
	for i := range 4 {
		l.must(testtree.Write(folder.Dir, fstest.MapFS{fmt.Sprint(i): testtree.File(i, 20_000)}))
		time.Sleep(time.Second)
	}
	time.Sleep(4*time.Second - time.Second/10)
	if err := stop(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func TestASeedReplaysASend(t *testing.T) {
	testtree.SkipIfShort(t)
	files := func(l *lab, to []Endpoint) error {
		return l.sender.send(l.Context(), replayable(), FS(testtree.Small(40)), to...)
	}
	pipe := func(l *lab, to []Endpoint) error {
		return l.sender.send(l.Context(), replayable(), Pipe(trickle(make([]byte, 200_000), 10_000, 125*time.Millisecond)), to...)
	}
	for name, c := range map[string]struct {
		sender Sender
		work   func(*lab, []Endpoint) error
	}{
		"files":             {Sender{Impair: "loss=5%"}, files},
		"unpaced":           {Sender{Rate: math.Inf(1)}, files},
		"carousel":          {Sender{Rounds: 3}, files},
		"top-up":            {Sender{TopUp: "20%"}, files},
		"confirmed":         {Sender{Confirm: 2}, files},
		"pipe":              {Sender{}, pipe},
		"slow pipe":         {Sender{Rate: 1.5e6}, pipe},
		"confirmed pipe":    {Sender{Confirm: 2}, pipe},
		"watcher":           {Sender{Protection: Survive(0.05, time.Second)}, watchFor},
		"confirmed watcher": {Sender{Confirm: 2}, watchFor},
	} {
		var runs [3][]string
		for i := range runs {
			simulate(t, 1, simnet.Link{Loss: 0.05, Delay: 10 * time.Millisecond}, func(l *lab) {
				log := &wireLog{start: time.Now()}
				var to []Endpoint
				for j := range 2 {
					to = append(to, Conn(loggedConn{PacketConn: l.listen(host(100 + j)), log: log}, l.scriptedReceiver(j, false, confirmAfterRepair)))
				}
				l.sender = c.sender
				l.must(c.work(l, to))
				runs[i] = log.lines
			})
			if len(runs[i]) < 20 || !slices.Equal(runs[i], runs[0]) {
				at := 0
				for at < min(len(runs[i]), len(runs[0]))-1 && runs[i][at] == runs[0][at] {
					at++
				}
				t.Fatalf("%s: datagram %d of %d is %q, and was %q", name, at, len(runs[i]), runs[i][at], runs[0][at])
			}
		}
	}
}
