package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const (
	namesakes = 5000

	// fewLooks allows for some searches by halving, each with its recent namesakes.
	fewLooks = 400
)

// crowd fills a directory with names of one file: first, and the numbered ones from a number on.
func (s *cutSite) crowd(dir, first, numbered string, from, size int) {
	s.write(dir, map[string]int{first: size})
	for n := from; n < namesakes; n++ {
		s.must(os.Link(filepath.Join(s.path(dir), first), filepath.Join(s.path(dir), fmt.Sprintf(numbered, n))))
	}
}

// A lookCounter counts a command's looks into one directory.
type lookCounter struct {
	dir             string
	looks, listings int
}

func (l *lookCounter) observe(c *call) {
	switch c.number {
	case unix.SYS_NEWFSTATAT, unix.SYS_OPENAT:
		if filepath.Dir(c.pathAt(0)) == l.dir && !strings.HasPrefix(filepath.Base(c.pathAt(0)), ".") {
			l.looks++
		}
	case unix.SYS_GETDENTS64:
		if c.file(0) == l.dir && c.position(0) == 0 {
			l.listings++
		}
	}
}

// check allows the one listing that finds abandoned files at the start.
func (l *lookCounter) check(t *testing.T, transfers int, last string) {
	if _, err := os.Lstat(filepath.Join(l.dir, last)); err != nil {
		t.Error(err)
	}
	if l.looks == 0 || l.looks > transfers*fewLooks || l.listings > 1 {
		t.Errorf("%d transfers took %d looks and %d listings", transfers, l.looks, l.listings)
	}
}

func TestNamesakesCostLittle(t *testing.T) {
	s := newCutSite(t)
	s.crowd("out", "report.pdf", "report.%d.pdf", 1, 1000)
	s.crowd("saved", "report.pdf.par3", "report.pdf-%d.par3", 2, 1000)
	var wire []byte
	for _, version := range []string{"v1", "v2", "v3"} {
		s.write(version, map[string]int{"report.pdf": 1000})
		s.prepare("par3send " + version + "/report.pdf --to file:wire")
		sent, err := os.ReadFile(s.path("wire"))
		s.must(err)
		wire = append(wire, sent...)
	}
	s.must(os.WriteFile(s.path("wire"), wire, 0o600))

	out := lookCounter{dir: s.path("out")}
	saved := lookCounter{dir: s.path("saved")}
	s.interfere = func(c *call) {
		out.observe(c)
		saved.observe(c)
	}
	s.succeed("par3recv --listen file:wire --out out --save saved")
	out.check(t, 3, fmt.Sprintf("report.%d.pdf", namesakes+2))
	saved.check(t, 3, fmt.Sprintf("report.pdf-%d.par3", namesakes+2))
}

func TestMovingANamesakeCostsLittle(t *testing.T) {
	s := newCutSite(t)
	s.crowd("sent", "a", "a.%d", 1, 10)
	s.write(outbox, fewFiles)
	sent := lookCounter{dir: s.path("sent")}
	s.interfere = sent.observe
	s.watch("move:sent", s.outboxIsEmpty)
	sent.check(t, 1, fmt.Sprint("a.", namesakes))
}
