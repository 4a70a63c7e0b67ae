package backlog

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A slowReader takes a while for each write.
type slowReader struct {
	pause time.Duration
	got   bytes.Buffer
}

func (r *slowReader) Write(p []byte) (int, error) {
	time.Sleep(r.pause)
	return r.got.Write(p)
}

func gapLine(dropped int) string { return fmt.Sprintln("gap", dropped) }

func TestEveryLineArrivesInOrderOrIsCountedInItsPlace(t *testing.T) {
	const lines = 5000
	for name, c := range map[string]struct {
		disk            int
		noTemp, dropped bool
	}{
		"room for all":      {disk: 8 << 20},
		"a ring that wraps": {disk: 100_003, dropped: true},
		"no temporary file": {disk: 8 << 20, noTemp: true, dropped: true},
	} {
		t.Run(name, func(t *testing.T) {
			temp := t.TempDir()
			if c.noTemp {
				temp = filepath.Join(temp, "absent")
			}
			t.Setenv("TMPDIR", temp)
			t.Setenv("TMP", temp)
			synctest.Test(t, func(t *testing.T) {
				reader := &slowReader{pause: time.Second}
				q := New(reader, Options{Memory: 10_000, Disk: c.disk, Gap: gapLine})
				random := rand.New(rand.NewPCG(1, 0))
				for i := range lines {
					before := time.Now()
					q.Add(fmt.Sprintln(i, "x"+strings.Repeat("x", random.IntN(1<<random.IntN(14)))))
					if time.Since(before) > 0 {
						t.Fatal("Add waited")
					}
					time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
				}
				if names, _ := os.ReadDir(temp); len(names) > 0 && runtime.GOOS != "windows" {
					t.Errorf("the temporary file has a name: %v", names)
				}
				q.Drain(t.Context(), time.Now(), 2*time.Second)

				next, dropped := 0, 0
				for line := range strings.Lines(reader.got.String()) {
					first, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
					if first == "gap" {
						n, _ := strconv.Atoi(rest)
						next += n
						dropped += n
						continue
					}
					if first != strconv.Itoa(next) || strings.Trim(rest, "x") != "" {
						t.Fatalf("line %d is %.40q", next, line)
					}
					next++
				}
				if next != lines || dropped != q.Unwritten() || (dropped > 0) != c.dropped {
					t.Errorf("%d lines are accounted for, %d as dropped; the queue counts %d", next, dropped, q.Unwritten())
				}
			})
		})
	}
}

func TestDrainGivesUpOnAReaderThatTakesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		redraws := 0
		q := New(writer, Options{Gap: gapLine, Redraw: func() { redraws++ }})
		q.Add("one\ntwo\n")
		time.Sleep(time.Hour)
		for range 1000 {
			q.Invalidate()
		}
		start := time.Now()
		q.Drain(t.Context(), start, time.Minute)
		if waited := time.Since(start); waited != time.Minute || q.Unwritten() != 2 {
			t.Errorf("waited %v, and %d lines are unwritten", waited, q.Unwritten())
		}

		go func() { _, _ = io.Copy(io.Discard, reader) }()
		synctest.Wait()
		if !q.Idle() || q.Unwritten() != 0 || redraws != 1 {
			t.Errorf("once read: %d lines are unwritten, after %d redraws", q.Unwritten(), redraws)
		}
	})
}

func TestThrottledCallerLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := &slowReader{pause: time.Hour}
		q := New(reader, Options{Memory: 100, Disk: 1, Gap: gapLine})
		for range 100 {
			q.Throttle(context.Background())
			q.Add("a line\n")
		}
		q.Drain(t.Context(), time.Now(), 2*time.Hour)
		if got := reader.got.String(); got != strings.Repeat("a line\n", 100) {
			t.Errorf("got %q", got)
		}
	})
}
