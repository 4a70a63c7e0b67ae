package console

import (
	"fmt"
	"io"
	"sync/atomic"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// A screen is a terminal with progress bars below its lines. Any call may block
// for as long as the terminal is stopped, so only the goroutine of its queue makes one.
type screen struct {
	terminal io.Writer
	meters   *meters
	group    *mpb.Progress // nil while there is no bar
	bars     map[meterKey]*bar
}

type bar struct {
	drawn  *mpb.Bar
	status atomic.Pointer[string] // which mpb reads when it likes
}

// Write prints lines above the bars.
func (s *screen) Write(lines []byte) (int, error) {
	if s.group != nil {
		if n, err := s.group.Write(lines); err == nil {
			return n, nil
		}
	}
	return s.terminal.Write(lines)
}

// redraw makes the bars agree with the meters.
func (s *screen) redraw() {
	meters := s.meters.snapshot()
	for key, m := range meters {
		s.show(key, m)
	}
	for key, b := range s.bars {
		if _, underWay := meters[key]; !underWay {
			b.drawn.Abort(true)
			delete(s.bars, key)
		}
	}
	if len(s.bars) == 0 && s.group != nil {
		s.group.Wait()
		s.group = nil
	}
}

func (s *screen) show(key meterKey, m meter) {
	b, known := s.bars[key]
	if !known {
		b = new(bar)
	}
	b.status.Store(new(m.status()))
	if !known {
		if err := s.add(b, m.latest.Name); err != nil {
			return // mpb has shut down, as it does when the terminal has gone
		}
		s.bars[key] = b
	}
	b.drawn.SetTotal(max(m.latest.Total, 1), false)
	b.drawn.SetCurrent(min(m.latest.Done, m.latest.Total))
}

func (s *screen) add(b *bar, name string) (err error) {
	if s.group == nil {
		s.group = mpb.New(mpb.WithOutput(s.terminal))
	}
	b.drawn, err = s.group.Add(0, mpb.BarStyle().Build(),
		mpb.PrependDecorators(decor.Name(fmt.Sprintf("%.20s", escape(name)))),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return *b.status.Load() })))
	return err
}
