package replica

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// A site has a mirror, and beside it a directory that is not the mirror's.
type site struct {
	*testing.T
	dir     string
	replica *Replica
}

const secret = "not the mirror's"

func newSite(t *testing.T) *site {
	testtree.SkipOnWindows(t, "links")
	s := &site{T: t, dir: testtree.QuickDir(t)}
	s.must(os.Mkdir(s.path("theirs"), 0o755), os.WriteFile(s.path("theirs/a"), []byte(secret), 0o644))
	dir, err := safefs.Open(s.dir)
	s.must(err)
	s.replica, err = Directory{Dir: dir, Emit: func(report.Event) {}}.Open(t.Context(), bundle.MirrorID{})
	s.must(err)
	t.Cleanup(func() {
		s.must(s.replica.Close(), dir.Close())
		names, _ := filepath.Glob(s.path("theirs/*"))
		if got, _ := os.ReadFile(s.path("theirs/a")); string(got) != secret || len(names) != 1 {
			t.Errorf("their directory has %v, and %q", names, got)
		}
	})
	return s
}

func (s *site) must(errs ...error) {
	s.Helper()
	if err := errors.Join(errs...); err != nil {
		s.Fatal(err)
	}
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

// apply states the true digest of whatever tree the manifest makes, as a hostile sender would.
func (s *site) apply(m bundle.Manifest) error {
	present := s.replica.Version()
	m.Kind = bundle.Update
	m.From = []fingerprint.Sum{present.Tree}
	if present.Number == 0 {
		m.Kind = bundle.Full
	}
	m.To = bundle.Version{Number: present.Number + 1, Made: present.Made + 1, Tree: bundle.DigestTree(merge(s.replica.listing.entries, &m).all())}
	opened := &bundle.Opened{Manifest: &m, Encoded: m.Encode(), Frames: strings.NewReader("")}
	_, err := s.replica.Apply(s.Context(), opened, Arrival{}, func(*bundle.Files) {})
	return err
}

func digestOf(content string) fingerprint.Digest {
	hasher := fingerprint.BLAKE3.New()
	_, _ = hasher.Write([]byte(content))
	return hasher.FinishDigest()
}

func empty(path string) bundle.Item {
	return bundle.Item{Entry: bundle.Entry{Path: path, Mode: 0o644, Digest: digestOf("")}}
}

func directory(path string) bundle.Item {
	return bundle.Item{Entry: bundle.Entry{Path: path, Kind: inputset.Directory, Mode: 0o755}}
}

func link(path, target string) bundle.Item {
	return bundle.Item{Entry: bundle.Entry{Path: path, Kind: inputset.Symlink, Mode: body.NoMode, Target: target}}
}

func copyOfSecret(held string) bundle.Manifest {
	item := empty("copy")
	item.Size = int64(len(secret))
	item.Digest = digestOf(secret)
	item.Runs = []bundle.Run{{Length: item.Size, Origin: bundle.Origin{From: bundle.Held}}}
	return bundle.Manifest{Items: []bundle.Item{item}, Held: []string{held}}
}

func items(all ...bundle.Item) bundle.Manifest { return bundle.Manifest{Items: all} }

func TestAManifestCannotReachBeyondItsTree(t *testing.T) {
	for name, m := range map[string]bundle.Manifest{
		"reading":                copyOfSecret("theirs/a"),
		"reading a link":         copyOfSecret("to-a"),
		"reading through a link": copyOfSecret("to-dir/a"),
		"writing":                items(empty("theirs/b")),
		"writing through a link": items(empty("to-dir/a")),
		"writing the state":      items(directory(".PAR3CAST"), empty(".PAR3CAST/a")),
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.must(s.apply(items(link("to-a", "theirs/a"), link("to-dir", "theirs"))))
			if _, isRefused := errors.AsType[bundle.MalformedError](s.apply(m)); !isRefused {
				t.Error("it was taken")
			}
		})
	}
}

func TestAManifestDeletesNothingOfOthers(t *testing.T) {
	s := newSite(t)
	s.must(s.apply(items(link("to-dir", "theirs"))))
	s.must(s.apply(bundle.Manifest{Items: []bundle.Item{empty("x")}, Removed: []string{"theirs", "theirs/a", "to-dir/a"}}))
	s.must(s.apply(items(directory("theirs"), directory("to-dir"), empty("to-dir/a"))))
	s.must(s.apply(bundle.Manifest{Removed: []string{"theirs", "to-dir"}}))
	if _, err := os.Lstat(s.path("to-dir")); err == nil {
		t.Error("its own directory has stayed")
	}
}

func TestALinkThatSomebodyHasMadeIsNotFollowed(t *testing.T) {
	for name, m := range map[string]bundle.Manifest{
		"reading":  copyOfSecret("top/d/a"),
		"writing":  items(empty("top/d/b")),
		"deleting": {Removed: []string{"top/d/a"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.must(s.apply(items(directory("top"), directory("top/d"), empty("top/d/a"))))
			s.must(os.RemoveAll(s.path("top/d")), os.Symlink("../theirs", s.path("top/d")))
			_, isBehind := errors.AsType[*BehindError](s.apply(m))
			if _, err := os.Lstat(s.path("copy")); err == nil || isBehind == (name == "deleting") {
				t.Errorf("that it is behind is %v, and the copy gave %v", isBehind, err)
			}
		})
	}
}

func TestLinksThatMayLeadOutAreNotMade(t *testing.T) {
	s := newSite(t)
	s.must(s.apply(items(directory("d"), link("d/in", "../d"), link("d/later", "../d/../d"), link("d/out", "../.."), link("root", "/"))))
	if names, _ := filepath.Glob(s.path("[dr]*/*")); len(names) != 1 || filepath.Base(names[0]) != "in" {
		t.Errorf("got %v", names)
	}
}

func TestANameThatCannotBeStoredKeepsNoOtherBack(t *testing.T) {
	s := newSite(t)
	long := strings.Repeat("a", 300)
	s.must(s.apply(items(directory(long), empty(long+"/a"), empty("b"))))
	s.must(s.apply(bundle.Manifest{Items: []bundle.Item{empty("c")}, Removed: []string{long}}))
	if names, _ := filepath.Glob(s.path("[abc]*")); len(names) != 2 {
		t.Errorf("got %v", names)
	}
}

func FuzzStoredFiles(f *testing.F) {
	var fields bundle.Fields
	(&listing{entries: entries{directory("d").Entry, empty("d/a").Entry}}).write(&fields)
	f.Add([]byte(fields))
	f.Fuzz(func(t *testing.T, fields []byte) {
		content := stored.Encode(listingMagic, func(f *bundle.Fields) { f.Bytes(fields) })
		_ = stored.Decode(content, listingMagic, new(intent).read)
		var l listing
		if stored.Decode(content, listingMagic, l.read) == nil && bundle.CheckTree(l.entries.all()) != nil {
			t.Fatal("it is no tree")
		}
		content[len(content)/2]++
		if stored.Decode(content, listingMagic, l.read) == nil {
			t.Fatal("damage was not noticed")
		}
	})
}
