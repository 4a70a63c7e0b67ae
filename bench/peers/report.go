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

func (l line) met() bool { return l.ratio >= l.target }

// table is Markdown.
func (l *lab) table() string {
	var b strings.Builder
	fmt.Fprintf(&b, "On %s:\n\n| Work | par3cast | Peer | Times better | Target |\n| --- | --- | --- | --- | --- |\n", machine())
	for _, figure := range l.lines {
		var ratio, verdict string
		if figure.ratio > 0 {
			ratio = fmt.Sprintf("%.2f", figure.ratio)
			verdict = ", **missed**"
			if figure.met() {
				verdict = ", met"
			}
		}
		fmt.Fprintf(&b, "| %s | %s | %s: %s | %s | %g%s |\n",
			figure.work, figure.ours, figure.peer, figure.theirs, ratio, figure.target, verdict)
	}
	for _, note := range l.notes {
		fmt.Fprintf(&b, "\n%s\n", note)
	}
	return b.String()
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
		left, top   = 390, 56 // where the bars' area starts, in pixels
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
	const title = "How many times better than the peer; the black mark is the target"
	fmt.Fprintf(&b, `<text x="12" y="22" font-weight="bold">%s</text>`+"\n", title)
	fmt.Fprintf(&b, `<text x="12" y="40" fill="#555">%s</text>`+"\n", html.EscapeString(machine()))
	for ratio := least; ratio <= most; ratio *= 2 {
		fmt.Fprintf(&b, `<path d="M%.1f %dV%d" stroke="#ddd"/>`, x(ratio), top, bottom)
		fmt.Fprintf(&b, `<text x="%.1f" y="%d" text-anchor="middle">%g</text>`+"\n", x(ratio), bottom+18, ratio)
	}
	for i, figure := range l.lines {
		y := top + i*rowHeight
		value := "not measured"
		label := html.EscapeString(figure.work + " / " + figure.peer)
		fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text>`, left-8, y+17, label)
		if figure.ratio > 0 {
			value = fmt.Sprintf("%.2f", figure.ratio)
			colour := "#e08a2c" // orange
			if figure.met() {
				colour = "#2a7ab0" // blue
			}
			fmt.Fprintf(&b, `<rect x="%.1f" y="%d" width="%.1f" height="16" fill="%s"/>`,
				x(min(figure.ratio, 1)), y+5, math.Abs(x(figure.ratio)-x(1)), colour)
		}
		fmt.Fprintf(&b, `<path d="M%.1f %dv22" stroke="black" stroke-width="2"/><text x="%.1f" y="%d">%s</text>`+"\n",
			x(figure.target), y+2, x(max(figure.ratio, figure.target, 1))+6, y+17, value)
	}
	return b.String() + "</svg>\n"
}
