package place

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

const content = "the same in every file"

// A site is an output directory inside another, where nothing may appear.
type site struct {
	*testing.T
	outside  string
	dir      safefs.Dir
	messages []string
	omitted  []string
}

func newSite(t *testing.T) *site {
	s := &site{T: t, outside: t.TempDir()}
	var err error
	s.dir, err = safefs.Open(filepath.Join(s.outside, "out"))
	s.must(err)
	t.Cleanup(func() { _ = s.dir.Close() })
	return s
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) Has(int) bool     { return true }
func (s *site) Placed(int) error { return nil }

func (s *site) Make(_ context.Context, entry int, _ *TempWriter) (string, error) {
	temp := fmt.Sprint("temp", entry)
	return temp, s.dir.WriteFile(temp, []byte(content), 0o600)
}

func entry(kind inputset.Kind, parent int, name, target string) inputset.Entry {
	return inputset.Entry{Kind: kind, Parent: parent, Name: name, Target: target, Attributes: body.NoAttributes}
}

func file(parent int, name string) inputset.Entry { return entry(inputset.File, parent, name, "") }
func dir(name string) inputset.Entry              { return entry(inputset.Directory, top, name, "") }

func (s *site) place(existing Policy, entries ...inputset.Entry) Result {
	for i := range entries {
		entries[i].Size = int64(len(content))
	}
	tree := inputset.Lay(packetio.Standard, 64, entries)
	for _, e := range tree.Files() {
		s.must(tree.NewChecker().Describe(s.Context(), e, strings.NewReader(content)))
	}
	note := func(message string) { s.messages = append(s.messages, message) }
	result, err := Tree(s.Context(), s.dir, tree, s, Options{
		Existing:  existing,
		OnFile:    func(int, string, int64) {},
		OnWarning: note,
		OnRefused: func(err error) { note(err.Error()) },
		OnOmitted: func(path, _ string) { s.omitted = append(s.omitted, path) },
	})
	s.must(err)
	return result
}

// expect checks everything under the outer directory. New files are starred.
func (s *site) expect(want string) {
	s.Helper()
	var got []string
	s.must(fs.WalkDir(os.DirFS(s.outside), ".", func(name string, d fs.DirEntry, err error) error {
		if text, _ := os.ReadFile(filepath.Join(s.outside, name)); d.Type().IsRegular() && bytes.Equal(text, []byte(content)) {
			name += "*"
		}
		got = append(got, strings.TrimPrefix(name, "out/"))
		return err
	}))
	if !slices.Equal(got[2:], strings.Fields(want)) {
		s.Errorf("got %q, want %s; messages: %q", got[2:], want, s.messages)
	}
}

const top = inputset.Top

func TestNamesCannotLeaveTheDirectory(t *testing.T) {
	s := newSite(t)
	result := s.place(Replace, dir(".."), file(0, "x"), file(top, "../x"), file(top, s.outside+"/x"), file(top, "a\x00b"),
		file(top, ""), dir(".par3cast"), file(6, "state"), file(top, ".PAR3CAST"), file(top, "fine"))
	s.expect("fine*")
	if result.Refused != 7 {
		t.Errorf("%d refusals: %q", result.Refused, s.messages)
	}
}

func TestNothingIsWrittenThroughALink(t *testing.T) {
	testtree.SkipOnWindows(t, "symbolic links")
	s := newSite(t)
	s.must(s.dir.Mkdir("real", 0o700))
	s.must(s.dir.WriteFile("real/old", nil, 0o600))
	s.must(s.dir.Symlink("real", "d"))
	s.must(s.dir.Symlink("real/old", "f"))
	s.place(Replace, dir("d"), file(0, "x"), file(top, "f"), file(top, "real"))
	s.expect("d d.1 d.1/x* f* real real/old real.1*")
}

func TestLinksThatMayLeadOutAreNotMade(t *testing.T) {
	testtree.SkipOnWindows(t, "symbolic links")
	s := newSite(t)
	link := func(parent int, name, target string) inputset.Entry {
		return entry(inputset.Symlink, parent, name, target)
	}
	s.place(Keep, link(top, "absolute", "/etc"), link(top, "chained", "d/up/../x"), dir("d"), link(2, "out", "../../x"),
		link(2, "up", ".."), link(top, "dangling", "nowhere"), link(top, "round", "d/../d"))
	s.expect("d d/up dangling round")
	if len(s.messages) != 3 {
		t.Errorf("warned %q", s.messages)
	}
}

func TestNumberingAvoidsTheSetsOwnNames(t *testing.T) {
	s := newSite(t)
	long := strings.Repeat("é", 127)
	for _, name := range []string{"a.tar.gz", ".rc", long} {
		s.must(s.dir.WriteFile(name, nil, 0o600))
	}
	for range 2 {
		s.place(Keep, file(top, ".rc"), file(top, "a.1.tar.gz"), file(top, "a.tar.gz"), file(top, long))
		s.expect(".rc .rc.1* a.1.tar.gz* a.2.tar.gz* a.tar.gz " + long[:252] + ".1* " + long)
	}
}

// A hard link stands in for a file system that takes "A" and "a" for one name.
func TestNamesThatTheFileSystemConfusesDoNotMerge(t *testing.T) {
	s := newSite(t)
	s.must(s.dir.WriteFile("A", []byte(content), 0o600))
	if err := s.dir.Link("A", "a"); err != nil {
		t.Skip(err)
	}
	s.place(Replace, file(top, "A"), file(top, "a"))
	s.expect("A* a* a.1*")
}

func TestWhatIsLeftOutIsNamed(t *testing.T) {
	s := newSite(t)
	s.must(s.dir.WriteFile("d", nil, 0o600))
	s.must(s.dir.WriteFile("f", nil, 0o600))
	s.place(Skip, dir("d"), file(0, "x"), dir("e"), file(2, "y"), file(top, "f"), entry(inputset.Symlink, top, "out", "/etc"))
	if want := []string{"d", "d/x", "f", "out"}; !slices.Equal(s.omitted, want) {
		t.Errorf("got %q, want %q", s.omitted, want)
	}
}

func TestARecentNamesakeIsNotStoredTwice(t *testing.T) {
	s := newSite(t)
	addOthers := func(from, to int) {
		for n := from; n < to; n++ {
			s.must(s.dir.WriteFile(fmt.Sprintf("a.%d.txt", n), bytes.Repeat([]byte("x"), len(content)), 0o600))
		}
	}
	s.must(s.dir.WriteFile("a.txt", nil, 0o600))
	addOthers(1, 100)
	s.place(Keep, file(top, "a.txt"))
	addOthers(101, 100+safefs.RecentNamesakes)
	s.place(Keep, file(top, "a.txt"))
	if want := `stored as "a.100.txt"`; !strings.Contains(s.messages[0], want) || !strings.Contains(s.messages[1], want) {
		t.Errorf("got %q", s.messages)
	}
}

func TestModes(t *testing.T) {
	testtree.SkipOnWindows(t, "modes")
	s := newSite(t)
	s.must(s.dir.Mkdir("private", 0o500))
	entries := []inputset.Entry{dir("private"), file(0, "program")}
	entries[0].Mode = 0o777
	entries[1].Mode = 0o6755
	s.place(Keep, entries...)
	for name, want := range map[string]fs.FileMode{"private": fs.ModeDir | 0o500, "private/program": 0o755} {
		if info, err := s.dir.Stat(name); err != nil || info.Mode() != want {
			t.Errorf("%s: got %v, %v; want mode %v", name, info, err, want)
		}
	}
	s.must(s.dir.Chmod("private", 0o700))
}
