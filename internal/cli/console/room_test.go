package console

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/transport"
)

func crowd(n int) roomView {
	v := roomView{expected: n + 1}
	for i := range n {
		done := 0.5 + float64(i%3)/100 // as reports of several ages are
		v.receivers = append(v.receivers, transport.PeerStatus{Address: fmt.Sprint("10.0.0.", n-i), State: transport.PeerReceiving, Done: done})
	}
	return v
}

func TestRoomShowsTheWorstAndCountsTheRest(t *testing.T) {
	v := crowd(200)
	v.receivers[10].State = transport.PeerRefused
	v.receivers[10].Reason = "no\x1b[2J\nroom"
	v.receivers[20].SetsPace = true
	v.receivers[20].Rate = 9.6e6
	v.receivers[30].Done = 0.2
	v.receivers[40].Loss = 0.125
	v.receivers[199].State = transport.PeerConfirmed
	want := `200 of 201 receivers, paced by 10.0.0.180 at 9.6 Mbit/s: 1 refused, 198 receiving, 1 confirmed
  10.0.0.190 [==========----------]  51%   0.0% lost  refused: no\x1b[2J\nroom
  10.0.0.180 [==========----------]  52%   0.0% lost  sets the pace
  10.0.0.170 [====----------------]  20%   0.0% lost
  10.0.0.160 [==========----------]  51%  12.5% lost
  10.0.0.2   [==========----------]  50%   0.0% lost
  10.0.0.3   [==========----------]  52%   0.0% lost
  and 194 more: 193 receiving, 1 confirmed`
	if got := strings.Join(v.lines("", 80, 8), "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	if got := v.lines("", 40, 8)[2]; got != "  10.0.0.180   52%   0.0% lost  sets the pace" {
		t.Errorf("on a narrow terminal: %q", got)
	}
}

func TestRoomFitsAnyHeight(t *testing.T) {
	for receivers := range 8 {
		for rows := -1; rows < 10; rows++ {
			want := max(min(rows, 1+receivers), 0)
			if rows == 2 && receivers > 1 { // a count of all the receivers would repeat the summary
				want = 1
			}
			if got := crowd(receivers).lines("", 80, rows); len(got) != want {
				t.Errorf("%d receivers in %d rows: %q", receivers, rows, got)
			}
		}
	}
}

func TestWithoutATerminalReceiversAreCountedAndEventsAreFewer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stderr strings.Builder
		c := New(t.Context(), "test", io.Discard, &stderr)
		status := transport.PeerStatus{To: "group", Address: "10.0.0.2", State: transport.PeerSlow}
		var due, firsts int
		for range 9 {
			news := c.Receiver(status)
			if news.IsDue {
				due++
			}
			if news.IsFirstSlowness {
				firsts++
			}
			status.Previous = status.State
			c.Progress(transport.Progress{To: "group", Name: "file", Total: 100, Left: -1})
			time.Sleep(time.Second)
		}
		c.Close()
		if got := stderr.String(); due != 3 || firsts != 1 || !strings.HasSuffix(got, "; 1 receiver: 1 slow\n") || strings.Count(got, "\n") != 1 {
			t.Errorf("%d were due, %d the first, and it said %q", due, firsts, got)
		}
	})
}

func TestDestinationsShareTheScreenAndLeaveItEmpty(t *testing.T) {
	c := New(t.Context(), "test", io.Discard, io.Discard)
	s := &screen{terminal: io.Discard, meters: &c.meters, rooms: &c.rooms, bars: map[meterKey]*bar{}}
	for destination, receivers := range map[string]int{"a": 2, "b": 100} {
		c.Progress(transport.Progress{To: destination, Total: 1})
		for _, status := range crowd(receivers).receivers {
			status.To = destination
			c.Receiver(status)
		}
	}
	s.redraw()
	if len(s.bars)+len(s.rows) != usualRows-spareRows || *s.rows[3].status.Load() != "b: 100 receivers: 100 receiving" {
		t.Errorf("%d rows, and the fourth is %q", len(s.rows), *s.rows[3].status.Load())
	}
	c.Close()
	s.redraw()
	if len(s.rows) != 0 || s.group != nil {
		t.Errorf("%d rows are left", len(s.rows))
	}
}
