package volume

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

// A shelf is a directory of saves, all labelled "x".
type shelf struct {
	t    *testing.T
	dir  safefs.Dir
	sets map[int]Set // by seed
}

func newShelf(t *testing.T) shelf {
	dir, err := safefs.Open(t.TempDir())
	s := shelf{t: t, dir: dir, sets: map[int]Set{}}
	s.must(err)
	t.Cleanup(func() { _ = dir.Close() })
	return s
}

func (s shelf) must(errs ...error) {
	s.t.Helper()
	if err := errors.Join(errs...); err != nil {
		s.t.Fatal(err)
	}
}

// set returns a set of three blocks. Only an incomplete one saves them, as "part0+3".
func (s shelf) set(seed int, complete bool) *Set {
	if _, ok := s.sets[seed]; !ok {
		s.sets[seed] = s.newSet(seed)
	}
	saved := s.sets[seed]
	if !complete {
		saved.Announcement = saved.Blocks.Dialect.New(saved.Blocks.ID, body.TypeAnnouncement, nil)
	}
	return &saved
}

func (s shelf) newSet(seed int) Set {
	scanned, err := source.ScanFS(s.t.Context(), fstest.MapFS{fmt.Sprint(seed): testtree.File(seed, 3*64)})
	s.must(err)
	src := scanned.Lay(packetio.Standard, 64)
	set, err := src.NewSet(codec.Best)
	s.must(err, src.Hash(s.t.Context(), 0))
	store, err := os.Create(filepath.Join(s.t.TempDir(), "blocks"))
	s.must(err)
	s.t.Cleanup(func() { _ = store.Close() })

	saved := Set{Label: "x", Catalog: inputset.NewCatalog(set.Start), Blocks: codec.NewDecoder(set, store, store, codec.State{})}
	saved.Catalog.Add(set.Start)
	var stream bytes.Buffer
	s.must(set.Range(src.Blocks(), 0, set.Blocks).Write(s.t.Context(), &stream, set.Data()))
	s.must(saved.Blocks.Add(packetio.ParseAll(nil, [][]byte{stream.Bytes()}, set.Dialect)[0]))
	_, err = saved.Blocks.Flush()
	s.must(err)
	return saved
}

func (s shelf) save(set *Set, existing place.Policy, want string) {
	s.t.Helper()
	if got, err := set.Save(s.t.Context(), s.dir, existing); got != want || err != nil {
		s.t.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

// addOthers takes the numbers from one up to another.
func (s shelf) addOthers(from, to int) {
	for n := from; n < to; n++ {
		s.must(s.dir.WriteFile(IndexName(numberedStem("x", n)), nil, 0o600))
	}
}

func (s shelf) expect(pattern, want string) {
	s.t.Helper()
	if got, _ := fs.Glob(s.dir.FS(), pattern); !slices.Equal(got, strings.Fields(want)) {
		s.t.Errorf("got %q, want %s", got, want)
	}
}

func TestARecentSetIsNotSavedTwice(t *testing.T) {
	s := newShelf(t)
	s.save(s.set(1, true), place.Keep, "x.par3")
	s.addOthers(2, 100)
	s.save(s.set(2, true), place.Keep, "x-100.par3")
	s.addOthers(101, 110)
	s.save(s.set(2, true), place.Keep, "x-100.par3")
	s.save(s.set(2, false), place.Keep, "")
	s.save(s.set(3, true), place.Skip, "")
	s.save(s.set(3, true), place.Keep, "x-110.par3")
}

func TestAnIncompleteSaveIsReplacedHoweverManyCameSince(t *testing.T) {
	s := newShelf(t)
	s.save(s.set(1, true), place.Keep, "x.par3")
	s.addOthers(2, 12)
	s.save(s.set(2, false), place.Keep, "x-12.par3")
	s.expect("x-12.*", "x-12.par3 x-12.part0+3.par3")
	s.addOthers(13, 200)
	s.save(s.set(2, true), place.Keep, "x-12.par3")
	s.expect("x-12.*", "x-12.par3")
	s.expect(".*", "")
}

// The first release left no notes.
func TestAnIncompleteSaveIsReplacedWithoutItsNote(t *testing.T) {
	s := newShelf(t)
	s.save(s.set(1, false), place.Keep, "x.par3")
	s.must(s.dir.RemoveAll(safefs.Staging))
	s.save(s.set(1, true), place.Keep, "x.par3")
	s.expect("*", "x.par3")
}

func TestReplaceTakesOnlyTheLabelsFiles(t *testing.T) {
	s := newShelf(t)
	s.save(s.set(1, false), place.Replace, "x.par3")
	s.must(s.dir.WriteFile("x.y.par3", nil, 0o600))
	s.save(s.set(2, true), place.Replace, "x.par3")
	s.expect("x*", "x.par3 x.y.par3")
	s.save(s.set(1, true), place.Keep, "x-2.par3") // its note is stale
	s.expect("*", "x-2.par3 x.par3 x.y.par3")
}

func TestAVolumeWithoutItsIndexIsNotOverwritten(t *testing.T) {
	s := newShelf(t)
	s.must(s.dir.WriteFile("x.part0+3.par3", nil, 0o600))
	s.save(s.set(1, false), place.Keep, "x-2.par3")
}

const goldenNote = "par3cast save 1 \"a b-2\" 7 24\n"

func TestGoldenNote(t *testing.T) {
	l, ok := parseNote(goldenNote)
	if want := []string{"a b-2.par3", "a b-2.vol0+7.par3", "a b-2.part0+24.par3"}; !ok || !slices.Equal(l.names(), want) {
		t.Errorf("got %q, %v", l.names(), ok)
	}
}

func FuzzNote(f *testing.F) {
	f.Add(goldenNote)
	f.Add("par3cast save 1 \"../x\" 1 1\n")
	f.Fuzz(func(t *testing.T, text string) {
		l, ok := parseNote(text)
		if ok && slices.ContainsFunc(l.names(), func(name string) bool { return strings.Contains(name, "/") }) {
			t.Errorf("it leads to %q", l.names())
		}
	})
}
