package archive

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/salvage"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	ctx, file, set := context.Background(), filepath.Join(dir, "notes"), filepath.Join(dir, "notes.par3")
	_ = os.WriteFile(file, bytes.Repeat([]byte("note "), 100), 0o600)
	_, err = new(Creator).Create(ctx, set, file)
	fmt.Println(err, os.Truncate(file, 10))

	_, err = new(Repairer).Verify(ctx, set)
	fmt.Println(err)
	reports, err := new(Repairer).Repair(ctx, set)
	fmt.Println(reports[0].FilesRepaired, err)
	// Output:
	// <nil> <nil>
	// there is damage, which can be repaired
	// 1 <nil>
}

// A shelf is a tree on disk, with its sets in another directory.
type shelf struct {
	*testing.T
	tree       fstest.MapFS
	dir, store string
}

func eachDialect(t *testing.T, tree fstest.MapFS, test func(*shelf, Creator)) {
	for _, d := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		if testing.Short() && d != packetio.Standard {
			continue
		}
		t.Run(d.String(), func(t *testing.T) {
			s := &shelf{t, tree, testtree.QuickDir(t), testtree.QuickDir(t)}
			must(t, testtree.Write(s.dir, tree))
			test(s, Creator{Dialect: d, Base: s.dir})
		})
	}
}

// TempDir is on a disk that syncs at once. What is synced, and when, is tested on the commands.
func (s *shelf) TempDir() string { return testtree.QuickDir(s.T) }

func (s *shelf) path(name string) string { return filepath.Join(s.dir, name) }
func (s *shelf) set(stem string) string  { return filepath.Join(s.store, stem+".par3") }

func (s *shelf) create(c Creator, stem string) *Created {
	created, err := c.Create(s.Context(), s.set(stem), s.dir+"/.")
	must(s.T, err)
	if _, err := (&Repairer{Base: s.dir}).Verify(s.Context(), s.set(stem)); err != nil {
		s.Fatalf("right after Create: %v", err)
	}
	return created
}

func (s *shelf) write(name string, parts ...[]byte) {
	must(s.T, os.WriteFile(s.path(name), slices.Concat(parts...), 0o600))
}

// mend expects damage, repairs it, removes the extra files, and compares.
func (s *shelf) mend(stem string, extra ...string) {
	s.Helper()
	r := Repairer{Base: s.dir, Purge: true}
	if _, err := r.Verify(s.Context(), s.set(stem)); !errors.Is(err, ErrDamaged) {
		s.Fatalf("Verify gave %v", err)
	}
	_, err := r.Repair(s.Context(), s.set(stem))
	_, after := r.Verify(s.Context(), s.set(stem))
	for _, name := range extra {
		must(s.T, os.Remove(s.path(name)))
	}
	must(s.T, err, after, testtree.Diff(s.tree, os.DirFS(s.dir)))
}

func withData(data []byte) *fstest.MapFile {
	f := testtree.File(0, 0)
	f.Data = data
	return f
}

func TestRepetitiveFilesAndTwins(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := fstest.MapFS{
		"zeros": withData(make([]byte, 3<<20+77)), "pattern": withData(bytes.Repeat([]byte("abcdefg"), 300_000)),
		"twin1": testtree.File(1, 500_001), "twin2": testtree.File(1, 500_001),
	}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		if blocks := s.create(c, "set").Blocks; blocks > 500 {
			s.Errorf("%d blocks: what repeats was stored again", blocks)
		}
		for name, f := range tree {
			s.write(name, f.Data[:9999], []byte{f.Data[9999] ^ 1}, f.Data[10000:])
		}
		must(s.T, os.Remove(s.path("twin2")))
		s.mend("set")
	})
}

func TestShiftedRenamedSplitAndJoinedFiles(t *testing.T) {
	tree := fstest.MapFS{"zeros": withData(append(make([]byte, 2<<20), testtree.Bytes(9, 50_100)...))}
	for i, name := range []string{"shifted", "renamed", "split", "first", "second"} {
		tree[name] = testtree.File(i, 200_000+i*333)
	}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		c.Redundancy = 0.01
		s.create(c, "set")
		s.write("shifted", []byte("x"), tree["shifted"].Data[:70_000], tree["shifted"].Data[70_100:])
		s.write("zeros", []byte("abc"), tree["zeros"].Data)
		s.write("split", tree["split"].Data[:99_999])
		s.write("rest", tree["split"].Data[99_999:])
		s.write("joined", tree["first"].Data, tree["second"].Data)
		must(s.T, os.Rename(s.path("renamed"), s.path("IMG_1")), os.Remove(s.path("first")), os.Remove(s.path("second")))
		s.mend("set", "rest", "joined", "IMG_1")
	})
}

func TestShiftedContentIsStoredOnce(t *testing.T) {
	data := testtree.Bytes(1, 300_000)
	tree := fstest.MapFS{"a": withData(data), "b": withData(slices.Concat([]byte("new"), data[:100_000], testtree.Bytes(2, 77), data[100_000:]))}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		c.Shifted, c.Code = true, "sparse"
		if blocks := s.create(c, "set").Blocks; blocks > 300 {
			s.Errorf("%d blocks", blocks)
		}
		s.write("a", make([]byte, 5000), data[5000:])
		must(s.T, os.Remove(s.path("b")))
		s.mend("set")
	})
}

func TestOnlyEmptyThings(t *testing.T) {
	tree := fstest.MapFS{"empty": testtree.File(1, 0), "dir": testtree.Small(0)["empty"]}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		s.create(c, "set")
		for name := range tree {
			must(s.T, os.Remove(s.path(name)))
			s.mend("set")
		}
	})
}

func TestChildStoresOnlyWhatIsNew(t *testing.T) {
	testtree.SkipIfShort(t)
	eachDialect(t, fstest.MapFS{"log": testtree.File(1, 2<<20+100), "old": testtree.File(2, 300_000)}, func(s *shelf, c Creator) {
		c.Data = true
		s.create(c, "first")
		s.tree = fstest.MapFS{"log": s.tree["log"], "moved": s.tree["old"]}
		for i, stem := range []string{"second", "third"} {
			s.tree["log"] = withData(slices.Concat(s.tree["log"].Data, testtree.Bytes(3+i, 50_000)))
			must(s.T, os.RemoveAll(s.dir), testtree.Write(s.dir, s.tree))
			c.Parent = s.set([]string{"first", "second"}[i])
			if size := s.create(c, stem).WrittenBytes; size > 105_000 {
				s.Errorf("%s takes %d bytes", stem, size)
			}
		}
		must(s.T, os.Remove(s.path("log")), os.Remove(s.path("moved")))
		s.mend("third")

		// Without the data, each generation's recovery blocks mend its own.
		parts, _ := filepath.Glob(s.store + "/*.part*")
		for _, part := range parts {
			must(s.T, os.Remove(part))
		}
		data := s.tree["log"].Data
		s.write("log", make([]byte, 50_000), data[50_000:len(data)-2000])
		s.mend("third")

		firsts, _ := filepath.Glob(s.store + "/first*")
		for _, first := range firsts {
			must(s.T, os.Remove(first))
		}
		if _, err := new(Repairer).Verify(s.Context(), s.set("third")); !errors.Is(err, ErrIncomplete) || !strings.Contains(err.Error(), "first.par3") {
			s.Errorf("without the parent: %v", err)
		}
	})
}

func TestFindingAParentKeepsTheLimitOnEntries(t *testing.T) {
	eachDialect(t, fstest.MapFS{"a": testtree.File(1, 5000)}, func(s *shelf, c Creator) {
		s.create(c, "parent")
		c.Parent = s.set("parent")
		s.create(c, "child")
		in, err := readInputs(s.Context(), s.set("child"))
		must(s.T, err)
		in.sets[0].MaxEntries = 77
		set, err := in.open(s.Context(), in.sets[0], budget(0))
		must(s.T, err)
		if set.Catalog.MaxEntries != 77 {
			s.Errorf("the limit became %d", set.Catalog.MaxEntries)
		}
	})
}

// A disk has bad sectors, and may be interrupted.
type disk struct {
	data   []byte
	read   int
	onRead func(offset int64)
}

func (d *disk) ReadAt(p []byte, offset int64) (int, error) {
	if d.onRead(offset); offset < 310_000 && offset+int64(len(p)) > 300_000 {
		return 0, errors.New("bad sector")
	}
	d.read += len(p)
	return copy(p, d.data[offset:]), nil
}

func TestRescueFromShuffledPieces(t *testing.T) {
	tree := testtree.Small(100)
	tree["large"] = testtree.File(1, 2<<20)
	t.Run("every copy of the index is cut", func(t *testing.T) { rescuePieces(t, tree, 12<<10) })
	if testing.Short() {
		return
	}
	for i := range 700 {
		tree[fmt.Sprint("d0/tiny", i)] = testtree.File(i, 17)
	}
	t.Run("a directory's packet fits no piece", func(t *testing.T) { rescuePieces(t, tree, 10<<10) })
}

func rescuePieces(t *testing.T, tree fstest.MapFS, pieceSize int) {
	eachDialect(t, tree, func(s *shelf, c Creator) {
		c.Data, c.Redundancy = true, 0.3
		var pieces [][]byte
		for _, name := range s.create(c, "set").Written {
			data, err := os.ReadFile(name)
			must(s.T, err)
			pieces = slices.AppendSeq(pieces, slices.Chunk(data, pieceSize))
		}
		from := new(disk)
		for i, at := range rand.New(rand.NewPCG(1, 2)).Perm(len(pieces))[4:] {
			from.data = append(append(from.data, testtree.Bytes(i, 500+i)...), pieces[at]...)
		}
		size, r := int64(len(from.data)), Repairer{Base: s.TempDir()}
		ctx, interrupt := context.WithCancel(s.Context())
		from.onRead = func(offset int64) {
			if offset > size/2 {
				interrupt()
			}
		}
		images := []salvage.Image{{Content: from, Size: size}}
		if _, err := r.rescue(ctx, "rescue", images); !errors.Is(err, context.Canceled) {
			s.Fatalf("interrupted: %v", err)
		}
		reports, err := r.rescue(s.Context(), "rescue", images)
		if must(s.T, err, testtree.Diff(tree, os.DirFS(r.Base))); int64(from.read) > size*11/10 || len(reports[0].Warnings) != 1 {
			s.Errorf("read %d bytes of %d; %+v", from.read, size, reports)
		}
	})
}

func TestZIPProtectsItself(t *testing.T) {
	tree := fstest.MapFS{"a": testtree.File(1, 700_000), "b": testtree.File(2, 300_001)}
	var plain bytes.Buffer
	w := zip.NewWriter(&plain)
	must(t, w.AddFS(tree), w.SetComment("a comment"), w.Close())
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain.Bytes())}, func(s *shelf, c Creator) {
		c.Base = ""
		_, err := c.CreateInside(s.Context(), s.path("x.zip"))
		protected, _ := os.ReadFile(s.path("x.zip"))
		z, zipErr := zip.NewReader(bytes.NewReader(protected), int64(len(protected)))
		must(s.T, err, zipErr)
		if got, err := fs.ReadFile(z, "b"); err != nil || !bytes.Equal(got, tree["b"].Data) || z.Comment != "a comment" {
			s.Fatalf("the ZIP file no longer opens: %v", err)
		}
		if _, err := c.CreateInside(s.Context(), s.path("x.zip")); err == nil {
			s.Error("it was protected twice")
		}
		for _, damaged := range [][]byte{slices.Concat(make([]byte, 50_000), protected[50_000:]), protected[7:], protected[:len(protected)-30]} {
			s.write("renamed.zip", damaged)
			_, err := new(Repairer).Repair(s.Context(), s.path("renamed.zip"))
			if got, _ := os.ReadFile(s.path("renamed.zip")); err != nil || !bytes.Equal(got, protected) {
				s.Errorf("a damaged copy of %d bytes did not repair itself: %v", len(damaged), err)
			}
		}
	})
}

func TestTooMuchRedundancyInsideLeavesTheZIPAlone(t *testing.T) {
	var plain bytes.Buffer
	w := zip.NewWriter(&plain)
	must(t, w.AddFS(fstest.MapFS{"a": testtree.File(1, 700_000)}), w.Close())
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain.Bytes())}, func(s *shelf, c Creator) {
		c.Base, c.Code, c.Redundancy = "", "fft", 3
		_, err := c.CreateInside(s.Context(), s.path("x.zip"))
		if err == nil || !strings.Contains(err.Error(), "redundancy at the most") {
			s.Errorf("got %v", err)
		}
		must(s.T, testtree.Diff(s.tree, os.DirFS(s.dir)))
	})
}

func TestOlderFormatsAreNamed(t *testing.T) {
	name := filepath.Join(t.TempDir(), "old")
	for start, want := range map[string]string{"PAR2\x00PKT": "Par2", "PAR\x00\x00\x00\x00\x00": "Par1"} {
		must(t, os.WriteFile(name, []byte(start+"more"), 0o600))
		if _, err := List(t.Context(), name); err == nil || errors.Is(err, io.EOF) || !strings.Contains(err.Error(), "is a "+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
