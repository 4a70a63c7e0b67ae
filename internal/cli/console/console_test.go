package console

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/transport"
)

type numbered struct {
	N       int    `json:"n"`
	Padding string `json:"padding"`
}

func (numbered) Kind() string { return "file" }

func TestLateReaderGetsEveryEventWithItsOwnTime(t *testing.T) {
	events := 100_000
	if testing.Short() {
		events = 2000 // still more than a pipe holds
	}
	reading, writing, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reading.Close()
	c := New(t.Context(), "test", writing, io.Discard)
	c.JSON = true
	start := time.Now().Truncate(time.Microsecond)
	for n := range events {
		c.Record(numbered{N: n, Padding: "enough to pass what is kept in memory"})
	}
	end := time.Now()
	go func() {
		c.Close()
		_ = writing.Close()
	}()

	next := 0
	for lines := bufio.NewScanner(reading); lines.Scan(); next++ {
		var e struct {
			N    int
			Time time.Time
		}
		err := json.Unmarshal(lines.Bytes(), &e)
		if err != nil || e.N != next || e.Time.Before(start) || e.Time.After(end) {
			t.Fatalf("event %d is %s: %v", next, lines.Bytes(), err)
		}
	}
	if next != events {
		t.Errorf("%d events came", next)
	}
}

// A pacedReader takes one write after each pause, and none once the test is over.
type pacedReader struct {
	ctx   context.Context
	pause time.Duration
	got   strings.Builder
}

func (r *pacedReader) Write(p []byte) (int, error) {
	select {
	case <-time.After(r.pause):
		return r.got.Write(p)
	case <-r.ctx.Done():
		return 0, io.ErrClosedPipe
	}
}

func TestHowLongTheExitWaitsForAReader(t *testing.T) {
	const events, never = 100, 1000 * time.Hour
	for name, c := range map[string]struct {
		pause, want       time.Duration
		signalled, result bool
		warning           string
	}{
		"slow":                  {pause: 50 * time.Second, want: events * 50 * time.Second},
		"stalled":               {pause: never, want: time.Minute, warning: "did not take 100 events"},
		"a pager":               {pause: time.Hour, result: true, want: events * time.Hour},
		"a pager, signalled":    {pause: never, result: true, signalled: true, want: 2 * time.Second},
		"slow, signalled":       {pause: time.Second / 10, signalled: true, want: 10 * time.Second},
		"too slow, signalled":   {pause: 700 * time.Millisecond, signalled: true, want: 30 * time.Second, warning: "did not take 58 events"},
		"stalled and signalled": {pause: never, signalled: true, want: 2 * time.Second, warning: "did not take 100 events"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				signalled, signal := context.WithCancel(t.Context())
				defer signal()
				var stderr strings.Builder
				out := New(signalled, "test", &pacedReader{ctx: t.Context(), pause: c.pause}, &stderr)
				out.JSON = true
				for range events {
					e := numbered{Padding: strings.Repeat("x", 3000)} // one for each write
					if c.result {
						out.Result(e)
					} else {
						out.Record(e)
					}
				}
				if c.signalled {
					signal()
				}
				start := time.Now()
				out.Close()
				said := stderr.String()
				if waited := time.Since(start); waited != c.want || !strings.Contains(said, c.warning) || c.warning == "" && said != "" {
					t.Errorf("waited %v, and said %q", waited, said)
				}
			})
		})
	}
}

func TestProgressDoesNotQueueUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stderr := &pacedReader{ctx: t.Context(), pause: 50 * time.Second}
		c := New(t.Context(), "test", io.Discard, stderr)
		for done := range int64(40) {
			c.Progress(transport.Progress{Name: "file", Done: done, Total: 100})
			time.Sleep(time.Second)
		}
		c.Close()
		if got := stderr.got.String(); strings.Count(got, "\n") != 1 {
			t.Errorf("got %q", got)
		}
	})
}
