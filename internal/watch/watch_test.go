package watch

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

type site struct {
	*testing.T
	*Folder
}

func open(t *testing.T, o Options) site {
	o.OnWarning = func(message string) { t.Error(message) }
	f, err := Open(o)
	s := site{t, f}
	s.must(err)
	t.Cleanup(func() { s.must(f.Close()) })
	return s
}

func (s site) must(errs ...error) {
	if s.Helper(); errors.Join(errs...) != nil {
		s.Fatal(errors.Join(errs...))
	}
}

func (s site) write(name, content string) {
	s.must(os.WriteFile(s.onHost(name), []byte(content), 0o600))
}

// expect rescans, and takes the files that are ready.
func (s site) expect(want ...string) []source.Known {
	s.Helper()
	s.scanAll()
	files := s.Take(0, 1<<20, Any)
	var got []string
	for _, k := range files {
		got = append(got, k.Path)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		s.Fatalf("got %q, want %q", got, want)
	}
	return files
}

func TestOnlyWhatWasSentAndIsUnchangedGoes(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir(), Delete: true})
	for _, name := range []string{"changed", "failed", "sent"} {
		s.write(name, "old")
	}
	files := s.expect("changed", "failed", "sent")
	slices.SortFunc(files, func(a, b source.Known) int { return len(a.Path) - len(b.Path) })
	s.write("changed", "newer")
	s.SetAside(0, files[1])
	s.Sent(0, []source.Known{files[0], files[2]})
	s.expect("changed")
	s.queues[0].entries["failed"].due = time.Now()
	s.expect("failed")
	if _, err := os.Stat(s.onHost("sent")); err == nil {
		t.Error("the file that was sent is still there")
	}
}

func TestFileGoesOnlyWhenEveryDestinationHasItAsItIs(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir(), Delete: true, Destinations: 2})
	s.write("file", "old")
	s.Sent(0, s.expect("file"))
	s.expect()
	slow := s.Take(1, 1<<20, Any)

	s.write("file", "newer")
	s.Sent(0, s.expect("file"))
	if overtaking := s.Take(1, 1<<20, Any); overtaking != nil {
		t.Error("the new version went beside the old")
	}
	s.Sent(1, slow)
	if _, err := os.Stat(s.onHost("file")); err != nil {
		t.Fatalf("one destination has only the old version, and: %v", err)
	}
	s.Sent(1, s.Take(1, 1<<20, Any))
	if _, err := os.Stat(s.onHost("file")); err == nil {
		t.Error("the file is still there")
	}
}

func TestAReceiverAtTwoDestinationsCountsOnce(t *testing.T) {
	for second, isKept := range map[string]bool{"a": true, "b": false} {
		s := open(t, Options{Dir: t.TempDir(), Delete: true, Destinations: 2, Confirm: 2})
		s.write("file", "content")
		s.SentAndConfirmed(0, s.expect("file"), []string{"a"})
		s.SentAndConfirmed(1, s.Take(1, 1<<20, Any), []string{second})
		if _, err := os.Stat(s.onHost("file")); (err == nil) != isKept {
			t.Errorf("confirmed by a and %s: %v", second, err)
		}
	}
}

func TestUnwantedFilesStayHoweverTheyAreSpelled(t *testing.T) {
	top := t.TempDir()
	t.Chdir(top)
	dir := filepath.Join("above", "box")
	if err := testtree.Write(dir, fstest.MapFS{"wanted": testtree.File(1, 1), "private/key": testtree.File(2, 1)}); err != nil {
		t.Fatal(err)
	}
	for _, pattern := range []string{"private", "private/*", "box/private", "above/box/private", filepath.Join(top, dir, "private")} {
		t.Run("", func(t *testing.T) {
			unwanted, err := glob.Compile([]string{pattern})
			s := open(t, Options{Dir: dir, Unwanted: unwanted})
			s.must(err)
			s.expect("wanted")
		})
	}
	all, _ := glob.Compile([]string{"above"})
	if _, err := Open(Options{Dir: dir, Base: ".", Unwanted: all}); err == nil {
		t.Error("a folder is watched that is left out")
	}
}

func TestOutputIsIgnoredUnderAnyName(t *testing.T) {
	output := filepath.Join(t.TempDir(), "log")
	s := open(t, Options{Dir: t.TempDir(), Ignore: []string{output}})
	s.write("alias", "packets")
	s.must(os.Link(s.onHost("alias"), output))
	s.Look()
	s.expect()
}

func TestLinksThatLeadOut(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege")
	}
	s := open(t, Options{Dir: t.TempDir()})
	s.must(os.Mkdir(s.onHost("dir"), 0o700))
	for target, want := range map[string]bool{"x": false, "./../x": false, "../a/b": false, "/x": true, "../../x": true, "a/../x": true} {
		s.must(os.Symlink(target, s.onHost("dir/link")))
		if got := s.isLinkThatLeadsOut(source.Known{Path: "dir/link"}); got != want {
			t.Errorf("%q: got %v", target, got)
		}
		s.must(os.Remove(s.onHost("dir/link")))
	}
}

func TestFileWaitsUntilItIsStillAndClosed(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir(), Settle: time.Hour})
	f, err := os.Create(s.onHost("slow"))
	s.must(err)
	s.expect()
	s.queues[0].entries["slow"].due = time.Now()
	if runtime.GOOS == "linux" {
		s.expect()
	}
	s.must(f.Close())
	s.expect("slow")
}

func TestMoveReplacesNothing(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir(), MoveTo: t.TempDir()})
	for _, content := range []string{"first", "second"} {
		s.write("file", content)
		s.Sent(0, s.expect("file"))
	}
	for name, want := range map[string]string{"file": "first", "file.1": "second"} {
		if got, err := os.ReadFile(filepath.Join(s.MoveTo, name)); string(got) != want {
			t.Errorf("%s has %q, %v", name, got, err)
		}
	}
}

func TestMoveAcrossFileSystems(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir(), MoveTo: testtree.OtherFileSystem(t)})
	want := fstest.MapFS{"file": testtree.File(1, 5000), "file.1": testtree.File(2, 10)}
	for _, name := range []string{"file", "file.1"} {
		s.must(testtree.Write(s.Dir, fstest.MapFS{"dir/file": want[name]}))
		s.Sent(0, s.expect("dir/file"))
	}
	s.must(testtree.Diff(want, os.DirFS(filepath.Join(s.MoveTo, "dir"))))

	s.must(os.Symlink("dir/file", s.onHost("link")))
	s.Sent(0, s.expect("link"))
	if target, err := os.Readlink(filepath.Join(s.MoveTo, "link")); target != "dir/file" {
		t.Errorf("the link leads to %q, %v", target, err)
	}
	s.expect()
}

func TestListIsWrittenAgainAfterItWasClearedAway(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open directory cannot be removed")
	}
	for cleared, kept := range map[string]int{".par3cast/watch/sent": 2, ".par3cast": 2, ".": 1} {
		s := open(t, Options{Dir: t.TempDir()})
		s.write("first", "")
		s.Sent(0, s.expect("first"))
		s.must(os.RemoveAll(s.onHost(cleared)), os.MkdirAll(s.Dir, 0o700))
		s.write("second", "")
		s.Sent(0, s.expect("second"))
		text, err := os.ReadFile(s.onHost(".par3cast/watch/sent"))
		if sent, _, _ := parseJournal(text); len(sent) != kept {
			t.Errorf("without %q, the list has %q, %v", cleared, sent, err)
		}
	}
}

func TestListThatCannotBeWrittenIsOneWarning(t *testing.T) {
	s, warnings := open(t, Options{Dir: t.TempDir()}), 0
	if s.journal.guard == nil {
		t.Skip("the list is open from the start")
	}
	s.OnWarning = func(string) { warnings++ }
	s.write(".par3cast", "in the way")
	for _, name := range []string{"first", "second"} {
		s.write(name, "")
		s.Sent(0, s.expect(name))
	}
	s.must(os.Remove(s.onHost(".par3cast")))
	if s.expect(); warnings != 1 || s.journal.behind {
		t.Errorf("%d warnings; behind: %v", warnings, s.journal.behind)
	}
}

func TestEmptiedFolderIsEmptyButStillLocked(t *testing.T) {
	s := open(t, Options{Dir: t.TempDir(), Delete: true})
	s.write("file", "")
	s.Sent(0, s.expect("file"))
	if entries, _ := os.ReadDir(s.Dir); len(entries) > 0 && s.journal.guard != nil {
		t.Errorf("it has %v", entries)
	}
	if _, err := Open(s.Options); !errors.Is(err, safefs.ErrLocked) {
		t.Errorf("a second watcher got %v", err)
	}
}

const goldenJournal = "par3cast-sent 1\n3:4:5 \"a b\"\n6:7:8 \"\\xff\\n\"\n9:9:9 \"a b\"\n1:2:3 \"tor"

func TestGoldenJournal(t *testing.T) {
	if sent, _, err := parseJournal([]byte(goldenJournal)); len(sent) != 2 || sent["a b"] != "9:9:9" || sent["\xff\n"] != "6:7:8" {
		t.Errorf("got %q, %v", sent, err)
	}
	if _, _, err := parseJournal([]byte("par3cast-sent 2\n")); err == nil {
		t.Error("a later format was taken")
	}
}

// The first release wrote the sample.
func TestReleasedJournal(t *testing.T) {
	sample, err := os.ReadFile("testdata/sent")
	if err != nil {
		t.Fatal(err)
	}
	sent, appendable, err := parseJournal(sample)
	if !slices.Equal(slices.Sorted(maps.Keys(sent)), []string{"a b", "plain", "\xff\n"}) || !appendable {
		t.Fatalf("got %q, %v, %v", sent, appendable, err)
	}
	ours := []byte(journalFormat.Header)
	for path, stamp := range sent {
		ours = appendLine(ours, path, stamp)
	}
	if !slices.Equal(slices.Sorted(strings.Lines(string(ours))), slices.Sorted(strings.Lines(string(sample)))) {
		t.Errorf("we write %q", ours)
	}
}

func FuzzJournal(f *testing.F) {
	f.Add([]byte(goldenJournal))
	f.Fuzz(func(t *testing.T, text []byte) {
		sent, _, _ := parseJournal(text)
		for path, stamp := range sent {
			if again, _, _ := parseJournal(appendLine([]byte("par3cast-sent 1\n"), path, stamp)); again[path] != stamp {
				t.Errorf("%q did not come back", path)
			}
		}
	})
}
