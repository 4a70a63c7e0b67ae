package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

const smallBlock = 256

// A tearingWriter calls look before each write, in the middle of it, and after it.
type tearingWriter struct {
	file *os.File
	look func()
}

func (w tearingWriter) WriteAt(p []byte, offset int64) (int, error) {
	w.look()
	if _, err := w.file.WriteAt(p[:len(p)/2], offset); err != nil {
		return 0, err
	}
	w.look()
	defer w.look()
	return w.file.WriteAt(p, offset)
}

// repairInPlace repairs dir in steps of a few blocks. It returns a copy of dir for each
// moment at which a kill could leave it.
func (s *shelf) repairInPlace(dir, name string, purge bool) (moments []string) {
	s.Helper()
	look := func() {
		moments = append(moments, s.TempDir())
		must(s.T, os.CopyFS(moments[len(moments)-1], os.DirFS(dir)))
	}
	tear := func(f *os.File) io.WriterAt { return tearingWriter{file: f, look: look} }
	r := Repairer{Base: dir, InPlace: true, Purge: purge}
	_, err := r.repairAll(s.Context(), name, nil, mode{existing: place.Replace, writeThrough: tear, longestStep: 4 * smallBlock})
	must(s.T, err)
	s.checkContent(dir)
	return moments
}

// checkContent compares the files' bytes, and expects no temporary file.
func (s *shelf) checkContent(dir string) {
	s.Helper()
	for name, f := range s.tree {
		if got, err := os.ReadFile(filepath.Join(dir, name)); err != nil || !bytes.Equal(got, f.Data) {
			s.Fatalf("%s is wrong: %v", name, err)
		}
	}
	left, _ := os.ReadDir(filepath.Join(dir, safefs.Staging))
	if len(left) > 1 || len(left) == 1 && left[0].Name() != "replaced" {
		s.Fatalf("%v was left behind", left)
	}
}

// keepRecovery leaves a set with only its first so many recovery blocks, in one file.
func (s *shelf) keepRecovery(written []string, count int) {
	rewritePackets(s.T, written, func(p packetio.Packet, row int) []byte {
		if row >= count {
			return nil
		}
		return p.Bytes()
	})
}

// damageAtRandom overwrites, inserts, removes, swaps or cuts.
func damageAtRandom(random *rand.Rand, data []byte) []byte {
	at := random.IntN(len(data))
	noise := testtree.Bytes(random.Int(), 1+random.IntN(2*smallBlock))
	after := data[min(at+len(noise), len(data)):]
	return [][]byte{
		slices.Concat(data[:at], noise, after),
		slices.Concat(data[:at], noise, data[at:]),
		slices.Concat(data[:at/4], noise[:1], data[at/4:]),
		slices.Concat(data[:at], after),
		data[1:],
		slices.Concat(data[at:], data[:at]),
		data[:at],
	}[random.IntN(7)]
}

// The files share blocks and tails, their data has moved within and between them, and the
// set has not one recovery block to spare.
func TestInPlaceSurvivesAKillAtAnyWrite(t *testing.T) {
	seeds := uint64(6) // PAR3_SEEDS asks for more
	if testing.Short() {
		seeds = 3 // enough for both dialects, and for names that are swapped
	}
	if n, err := strconv.ParseUint(os.Getenv("PAR3_SEEDS"), 10, 64); err == nil {
		seeds = n
	}
	shared := testtree.Bytes(1, 5*smallBlock)
	tree := fstest.MapFS{
		"a":    withData(slices.Concat(shared, testtree.Bytes(2, 6*smallBlock+100))),
		"twin": withData(slices.Concat(shared, testtree.Bytes(2, 6*smallBlock+100))),
		"b":    withData(slices.Concat(testtree.Bytes(3, 2*smallBlock), shared, shared[:2*smallBlock], testtree.Bytes(4, 60))),
		"c":    testtree.File(5, 3*smallBlock+20),
		"flat": withData(slices.Concat(make([]byte, 3*smallBlock), bytes.Repeat([]byte("abc"), smallBlock+30))),
		"tiny": testtree.File(6, 70),
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			s := &shelf{t, tree, testtree.QuickDir(t), testtree.QuickDir(t)}
			must(t, testtree.Write(s.dir, tree))
			c := Creator{Dialect: packetio.Dialect(seed % 2), Base: s.dir, BlockSize: smallBlock, Code: "cauchy", Redundancy: 1}
			c.Shifted = seed%7 < 3
			written := s.create(c, "set").Written
			random := rand.New(rand.NewPCG(seed, 0))
			names := []string{"a", "twin", "b", "c", "flat", "tiny"}
			targets := slices.Clone(names)
			if seed%3 == 2 {
				random.Shuffle(len(targets), reflect.Swapper(targets))
			}
			for i, name := range names {
				s.write(targets[i], damageAtRandom(random, tree[name].Data))
			}
			if seed%5 == 4 {
				must(t, os.Remove(s.path("b")))
			}
			s.leaveNoSpare(written)

			moments := s.repairInPlace(s.dir, s.set("set"), seed%4 >= 2)
			if len(moments) == 0 {
				t.Fatal("nothing was written in place")
			}
			for i, dir := range moments {
				_, err := (&Repairer{Base: dir, InPlace: i%4 != 0, Purge: true}).Repair(t.Context(), s.set("set"))
				if err != nil {
					t.Fatalf("after a kill at moment %d: %v", i, err)
				}
				s.checkContent(dir)
			}
		})
	}
}

// leaveNoSpare drops all recovery blocks that the present damage does not need.
func (s *shelf) leaveNoSpare(written []string) {
	var saved [][]byte
	for _, name := range written {
		data, err := os.ReadFile(name)
		must(s.T, err)
		saved = append(saved, data)
	}
	s.keepRecovery(written, 0)
	reports, _ := (&Repairer{Base: s.dir}).Verify(s.Context(), written[0])
	for i, name := range written {
		must(s.T, os.WriteFile(name, saved[i], 0o600))
	}
	s.keepRecovery(written, int(reports[0].BlocksMissing))
}

func TestInPlaceWritesAndKeepsOnlyWhatIsWrong(t *testing.T) {
	data := testtree.Bytes(1, 100*smallBlock+50)
	eachDialect(t, fstest.MapFS{"a": withData(data)}, func(s *shelf, c Creator) {
		c.BlockSize = smallBlock
		s.create(c, "set")
		const at = 7 * smallBlock
		edited := slices.Concat(data[:at+9], []byte("edit"), data[at+13:], []byte("more"))
		s.write("a", edited)
		before, err := os.Stat(s.path("a"))
		must(s.T, err)
		if moments := s.repairInPlace(s.dir, s.set("set"), false); len(moments) != 3 {
			s.Errorf("%d writes", len(moments)/3)
		}
		after, err := os.Stat(s.path("a"))
		if err != nil || !os.SameFile(before, after) || !after.ModTime().Equal(s.tree["a"].ModTime) {
			s.Errorf("the file became %v, %v", after, err)
		}
		s.checkKept(map[string]string{
			fmt.Sprint("a.overwritten/", at):        string(edited[at:][:smallBlock]),
			fmt.Sprint("a.overwritten/", len(data)): "more",
		})
	})
}

func TestInPlaceParksLittleOfAShiftedFile(t *testing.T) {
	testtree.SkipIfShort(t)
	data := testtree.Bytes(1, 60*smallBlock)
	eachDialect(t, fstest.MapFS{"a": withData(data), "twin": withData(data)}, func(s *shelf, c Creator) {
		c.BlockSize = smallBlock
		s.create(c, "set")
		s.write("a", data[3:])
		s.write("twin", data[3:])
		for _, dir := range s.repairInPlace(s.dir, s.set("set"), true) {
			parked, _ := filepath.Glob(filepath.Join(dir, safefs.Staging, "in-place-*", "v1-[0-9]*"))
			if len(parked) > 2 {
				s.Fatalf("%d steps are parked at once", len(parked))
			}
		}
	})
}

func TestInPlaceLeavesAnotherNameOfTheFileAlone(t *testing.T) {
	eachDialect(t, fstest.MapFS{"a": testtree.File(1, 5000), "b": testtree.File(2, 5000)}, func(s *shelf, c Creator) {
		c.Redundancy = 1
		s.create(c, "set")
		must(s.T, os.Remove(s.path("b")), os.Link(s.path("a"), s.path("b")))
		s.repairInPlace(s.dir, s.set("set"), true)
	})
}

func TestInPlaceInAProtectedZIP(t *testing.T) {
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 100_000)})
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain)}, func(s *shelf, c Creator) {
		protected := s.protectInside(c)
		s.tree = fstest.MapFS{"x.zip": withData(protected)}

		s.write("x.zip", make([]byte, 3000), protected[3000:len(protected)-9])
		moments := s.repairInPlace(s.dir, s.path("x.zip"), false)
		for _, dir := range moments {
			s.repairInPlace(dir, filepath.Join(dir, "x.zip"), true)
		}
		s.write("x.zip", protected[7:]) // its packets have moved, so it is copied
		if moved := s.repairInPlace(s.dir, s.path("x.zip"), false); len(moments) == 0 || len(moved) > 0 {
			s.Errorf("%d moments with the packets in place, and %d without", len(moments), len(moved))
		}
	})
}

// The names and content of parked files are what a later release must be able to read.
func TestParkedDataOfVersion1IsUsed(t *testing.T) {
	data := testtree.Bytes(1, 40*smallBlock)
	eachDialect(t, fstest.MapFS{"a": withData(data)}, func(s *shelf, c Creator) {
		c.BlockSize = smallBlock
		lot := filepath.Join(safefs.Staging, "in-place-"+s.create(c, "set").Set.String())
		must(s.T, os.MkdirAll(s.path(lot), fs.ModePerm))
		s.write("a", data[:2*smallBlock])
		s.write(filepath.Join(lot, "v1-512-ROTTEN"), make([]byte, 38*smallBlock))
		r := Repairer{Base: s.dir}
		if _, err := r.Repair(s.Context(), s.set("set")); !errors.Is(err, ErrIncomplete) {
			s.Fatalf("with wrong data parked: %v", err)
		}
		s.write(filepath.Join(lot, "v1-512-ABC"), data[512:])
		_, err := r.Repair(s.Context(), s.set("set"))
		must(s.T, err)
		s.checkContent(s.dir)
	})
}

// withLot protects a tree, and makes the set's lot.
func withLot(t *testing.T, tree fstest.MapFS) (s *shelf, lot string) {
	s = &shelf{T: t, tree: tree, dir: testtree.QuickDir(t), store: testtree.QuickDir(t)}
	must(t, testtree.Write(s.dir, tree))
	created := s.create(Creator{Base: s.dir, BlockSize: smallBlock}, "set")
	lot = filepath.Join(safefs.Staging, "in-place-"+created.Set.String())
	must(t, os.MkdirAll(s.path(lot), fs.ModePerm))
	return s, lot
}

func TestANoteOfVersion1ExcusesOnlyItsOwnFile(t *testing.T) {
	tree := fstest.MapFS{"begun": testtree.File(1, 3000), "edited": testtree.File(2, 3000), "mended": testtree.File(3, 3000)}
	s, lot := withLot(t, tree)
	s.write(filepath.Join(lot, "v1-begun-0"))
	s.write(filepath.Join(lot, "v1-begun-2"))
	s.write("begun", tree["begun"].Data, []byte("more"))
	s.write("edited", tree["edited"].Data, []byte("more"))
	s.write("mended", tree["mended"].Data) // but for its time
	reports, err := (&Repairer{Base: s.dir, Purge: true}).Repair(t.Context(), s.set("set"))
	must(t, err, testtree.Diff(tree, os.DirFS(s.dir)))
	if !slices.Equal(reports[0].Edited, []string{"edited"}) {
		t.Errorf("%q look edited", reports[0].Edited)
	}
}

func TestWhatALaterVersionParkedOutlivesAFailedRepair(t *testing.T) {
	s, lot := withLot(t, fstest.MapFS{"a": testtree.File(1, 40*smallBlock)})
	parked := filepath.Join(lot, "v2-0-ABC")
	must(t, os.Rename(s.path("a"), s.path(parked)))
	if _, err := (&Repairer{Base: s.dir}).Repair(t.Context(), s.set("set")); !errors.Is(err, ErrIncomplete) {
		t.Fatalf("got %v", err)
	}
	_, err := os.Stat(s.path(parked))
	must(t, err)
}

// Whatever lies in the lot, a file that could be repaired without it comes out right.
func FuzzLot(f *testing.F) {
	data := testtree.Bytes(1, 12*smallBlock+100)
	f.Add("v1-256-ABC", data[256:])
	f.Add("v1-255-ABC", data[256:])
	f.Add("v1-9223372036854775807-ABC", data)
	f.Add("v1-begun-99", []byte{})
	f.Add("v1-begun--1", []byte{})
	f.Fuzz(func(t *testing.T, name string, content []byte) {
		if !filepath.IsLocal(name) || filepath.Base(name) != name {
			t.Skip("not a file's name")
		}
		s, lot := withLot(t, fstest.MapFS{"a": withData(data)})
		if err := os.WriteFile(s.path(filepath.Join(lot, name)), content, 0o600); err != nil {
			t.Skip(err)
		}
		s.write("a", []byte("shifted"), data)
		_, err := (&Repairer{Base: s.dir, InPlace: true}).Repair(t.Context(), s.set("set"))
		must(t, err)
		s.checkContent(s.dir)
	})
}
