package console

import (
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vbauerster/cupwriter"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

const (
	// spareRows stay free: for the cursor, and for a bar that is drawn once more as it goes.
	spareRows = 3
	// These stand in for a terminal that tells no size.
	usualColumns, usualRows = 80, 24
	// rowPriority puts rows below all bars.
	rowPriority = math.MaxInt32 / 2
)

// A screen is a terminal with progress bars below its lines, and below those the receivers.
// Any call may block for as long as the terminal is stopped, so only the goroutine of its
// queue makes one.
type screen struct {
	terminal io.Writer
	meters   *meters
	rooms    *rooms
	group    *mpb.Progress // nil while there is no bar
	bars     map[meterKey]*bar
	rows     []*bar // of text alone, for the receivers
}

type bar struct {
	drawn  *mpb.Bar
	status atomic.Pointer[string] // which mpb reads when it likes
}

func (b *bar) text() decor.Decorator {
	return decor.Any(func(decor.Statistics) string { return *b.status.Load() })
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
	s.showRows(s.roomLines())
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
		s.group = mpb.New(mpb.WithConsoleWriter(newCanvas(s.terminal)))
	}
	b.drawn, err = s.group.Add(0, mpb.BarStyle().Build(),
		mpb.PrependDecorators(decor.Name(fmt.Sprintf("%.20s", escape(name)))),
		mpb.AppendDecorators(b.text()))
	return err
}

// roomLines returns those of the destinations that have a bar, which share the free rows.
func (s *screen) roomLines() (lines []string) {
	var destinations []string
	for key := range s.bars {
		destinations = append(destinations, key.destination)
	}
	slices.Sort(destinations)
	destinations = slices.Compact(destinations)

	columns, rows := s.size()
	free := rows - spareRows - len(s.bars)
	for i, destination := range destinations {
		var title string
		if len(destinations) > 1 {
			title = destination + ": "
		}
		share := (free - len(lines)) / (len(destinations) - i)
		lines = append(lines, s.rooms.snapshot(destination).lines(title, columns, share)...)
	}
	return lines
}

func (s *screen) size() (columns, rows int) {
	if file, isFile := s.terminal.(*os.File); isFile {
		if columns, rows, err := term.GetSize(int(file.Fd())); err == nil && rows > 0 {
			return columns, rows
		}
	}
	return usualColumns, usualRows
}

// showRows makes the rows agree with some lines. mpb cuts those to the terminal's width.
func (s *screen) showRows(lines []string) {
	kept := min(len(lines), len(s.rows))
	for _, row := range s.rows[kept:] {
		row.drawn.Abort(true)
	}
	s.rows = s.rows[:kept]
	for i, row := range s.rows {
		row.status.Store(&lines[i])
	}
	for _, line := range lines[kept:] {
		row := new(bar)
		row.status.Store(&line)
		drawn, err := s.group.Add(0, nil, mpb.BarPriority(rowPriority+len(s.rows)), mpb.BarFillerTrim(), mpb.PrependDecorators(row.text()))
		if err != nil {
			return // as in show
		}
		row.drawn = drawn
		s.rows = append(s.rows, row)
	}
}

// newCanvas returns what mpb draws on.
func newCanvas(terminal io.Writer) *cupwriter.Writer {
	canvas := cupwriter.New(fromMargin{terminal: terminal}, false)
	if file, isFile := terminal.(*os.File); isFile {
		canvas.SetTermFd(int(file.Fd()))
	}
	return canvas
}

// fromMargin starts each frame in the first column. What the terminal echoes, such as
// "^C", moves the cursor, and a bar would then wrap and leave a line behind.
type fromMargin struct{ terminal io.Writer }

func (w fromMargin) Write(frame []byte) (int, error) {
	n, err := w.terminal.Write(slices.Concat([]byte("\r"), frame))
	return max(n-1, 0), err
}
