package main

import (
	"fmt"
	"html"
	"math"
	"os"
	"runtime"
	"strings"

	"github.com/klauspost/cpuid/v2"

	"github.com/par3cast/par3cast/gf"
)

func machine() string {
	cpu := &cpuid.CPU
	return fmt.Sprintf("%d cores of %s (family %d, model %d), %s kernel, %s",
		runtime.NumCPU(), strings.TrimSpace(cpu.BrandName), cpu.Family, cpu.Model, gf.Kernel(), runtime.Version())
}

// table is Markdown.
func (l *lab) table() string {
	var b strings.Builder
	fmt.Fprintf(&b, "On %s:\n", machine())
	if len(l.lines) > 0 {
		b.WriteString("\n| Work | par3cast | Peer | Times better | Rounds |\n| --- | --- | --- | --- | --- |\n")
	}
	for _, figure := range l.lines {
		fmt.Fprintf(&b, "| %s | %s | %s: %s | %s | %s |\n", figure.work, figure.ours, figure.peer, figure.theirs, figure.times(), figure.rounds)
	}
	if len(l.facts) > 0 {
		b.WriteString("\n| par3cast alone | | Rounds |\n| --- | --- | --- |\n")
	}
	for _, f := range l.facts {
		fmt.Fprintf(&b, "| %s | %s | %s |\n", f.work, f.figure, f.rounds)
	}
	for _, remark := range l.remarks {
		fmt.Fprintf(&b, "\n%s\n", remark)
	}
	return b.String()
}

func (l line) isMeasured() bool { return l.ratio.median > 0 }

func (l line) times() string {
	if !l.isMeasured() {
		return "not measured"
	}
	return l.ratio.text("")
}

func replaceTable(name, table string) error {
	const begin, end = "<!-- make bench-docs writes from here -->\n", "<!-- to here -->\n"
	text, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(text), begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return fmt.Errorf("%s has no place for the table", name)
	}
	return os.WriteFile(name, []byte(before+begin+table+end+after), 0o666)
}

// chart is an SVG with a bar for each ratio, on a scale of logarithms.
func (l *lab) chart() string {
	const (
		left, top   = 420, 56 // where the bars' area starts, in pixels
		width       = 440
		rowHeight   = 26
		least, most = 1.0 / 8, 64.0 // the ratios at its edges
	)
	x := func(ratio float64) float64 {
		return left + width*math.Log(min(max(ratio, least), most)/least)/math.Log(most/least)
	}
	bottom := top + rowHeight*len(l.lines)
	var b strings.Builder
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d"`, left+width+60, bottom+30)
	b.WriteString(` font-family="sans-serif" font-size="13">` + "\n")
	b.WriteString(`<rect width="100%" height="100%" fill="white"/>`)
	const title = "How many times better than the peer; the median, and in black the range"
	fmt.Fprintf(&b, `<text x="12" y="22" font-weight="bold">%s</text>`+"\n", title)
	fmt.Fprintf(&b, `<text x="12" y="40" fill="#555">%s</text>`+"\n", html.EscapeString(machine()))
	for ratio := least; ratio <= most; ratio *= 2 {
		fmt.Fprintf(&b, `<path d="M%.1f %dV%d" stroke="#ddd"/>`, x(ratio), top, bottom)
		fmt.Fprintf(&b, `<text x="%.1f" y="%d" text-anchor="middle">%g</text>`+"\n", x(ratio), bottom+18, ratio)
	}
	for i, figure := range l.lines {
		y := top + i*rowHeight
		label := html.EscapeString(figure.work + " / " + figure.peer)
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, left-8, y+17, label)
		ratio := figure.ratio
		value := figure.times()
		if figure.isMeasured() {
			value = ratio.round(ratio.median)
			fmt.Fprintf(&b, `<rect x="%.1f" y="%d" width="%.1f" height="16" fill="#6aa7d1"/>`,
				x(min(ratio.median, 1)), y+5, math.Abs(x(ratio.median)-x(1)))
			fmt.Fprintf(&b, `<path d="M%.1f %dH%.1f" stroke="black" stroke-width="2"/>`, x(ratio.least), y+13, x(ratio.most))
		}
		fmt.Fprintf(&b, `<text x="%.1f" y="%d">%s</text>`+"\n", x(max(ratio.most, 1))+6, y+17, value)
	}
	return b.String() + "</svg>\n"
}
