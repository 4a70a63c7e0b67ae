package archive

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/salvage"
)

// A badByte fails every read that touches it.
type badByte struct {
	file *os.File
	at   int64
}

func (b badByte) ReadAt(p []byte, offset int64) (int, error) {
	if offset <= b.at && b.at < offset+int64(len(p)) {
		return 0, syscall.EIO
	}
	return b.file.ReadAt(p, offset)
}

// repairPast verifies and repairs with a bad byte in some files. Each must be warned of once.
func (s *shelf) repairPast(name string, bad map[string]int64) {
	s.Helper()
	through := func(f *os.File) io.ReaderAt {
		if at, ok := bad[filepath.Base(f.Name())]; ok {
			return badByte{file: f, at: at}
		}
		return f
	}
	r := Repairer{Base: s.dir, Purge: true}
	_, err := r.repairAll(s.Context(), name, nil, mode{dry: true, through: through})
	if !errors.Is(err, ErrDamaged) {
		s.Fatalf("with %v bad, verifying gave %v", bad, err)
	}
	reports, err := r.repairAll(s.Context(), name, nil, mode{existing: place.Replace, through: through})
	must(s.T, err)
	warnings := strings.Join(reports[0].Warnings, "\n")
	for file := range bad {
		if strings.Count(warnings, file+`" can be read`) != 1 || len(reports[0].Warnings) != len(bad) {
			s.Errorf("with %v bad, the warnings are:\n%s", bad, warnings)
		}
	}
}

func TestBadSectorInEveryFileOfASet(t *testing.T) {
	eachDialect(t, fstest.MapFS{"data": testtree.File(1, 500_000)}, func(s *shelf, c Creator) {
		written := s.create(c, "set").Written
		// The two copies of the index are hit in different places.
		percents := []int64{0, 50, 99}
		for turn, percent := range percents {
			bad := map[string]int64{"data": 5000 * percent}
			for i, name := range written {
				info, err := os.Stat(name)
				must(s.T, err)
				bad[info.Name()] = info.Size() * percents[(turn+2*i)%len(percents)] / 100
			}
			s.repairPast(s.set("set"), bad)
			must(s.T, testtree.Diff(s.tree, os.DirFS(s.dir)))
		}
	})
}

func TestShiftedDataIsFoundPastABadSector(t *testing.T) {
	eachDialect(t, fstest.MapFS{"data": testtree.File(1, 500_000)}, func(s *shelf, c Creator) {
		s.create(c, "set")
		s.write("data", []byte("x"), s.tree["data"].Data)
		s.repairPast(s.set("set"), map[string]int64{"data": 9000})
		must(s.T, testtree.Diff(s.tree, os.DirFS(s.dir)))
	})
}

func TestBadSectorAnywhereInAProtectedZIP(t *testing.T) {
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 100_000)})
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain)}, func(s *shelf, c Creator) {
		protected := s.protectInside(c)
		for _, at := range []int{0, len(plain), (len(plain) + len(protected)) / 2, len(protected) - 1} {
			s.write("x.zip", protected)
			s.repairPast(s.path("x.zip"), map[string]int64{"x.zip": int64(at)})
			got, err := os.ReadFile(s.path("x.zip"))
			must(s.T, err)
			checkZIP(s.T, got)

			// Only the sector's packets may be gone.
			const sector = 512
			from := at - at%sector
			to := min(from+sector, len(protected))
			if !bytes.Equal(slices.Concat(got[:from], got[to:]), slices.Concat(protected[:from], protected[to:])) {
				s.Errorf("more than the sector at %d is lost", at)
			}
		}
	})
}

// A wearingByte goes bad once it has been read so many times.
type wearingByte struct {
	badByte
	reads *atomic.Int64 // that are left
}

func (b wearingByte) ReadAt(p []byte, offset int64) (int, error) {
	if offset <= b.at && b.at < offset+int64(len(p)) && b.reads.Add(-1) >= 0 {
		return b.file.ReadAt(p, offset)
	}
	return b.badByte.ReadAt(p, offset)
}

// repairWearing repairs while one byte of a file wears out.
func (s *shelf) repairWearing(name, file string, at, goodReads int64) {
	s.Helper()
	var reads atomic.Int64
	reads.Store(goodReads)
	through := func(f *os.File) io.ReaderAt {
		if filepath.Base(f.Name()) == file {
			return wearingByte{badByte: badByte{file: f, at: at}, reads: &reads}
		}
		return f
	}
	r := Repairer{Base: s.dir, Purge: true}
	if _, err := r.repairAll(s.Context(), name, nil, mode{existing: place.Replace, through: through}); err != nil {
		s.Fatalf("with byte %d of %s bad after %d reads: %v", at, file, goodReads, err)
	}
}

func TestSectorThatFailsInTheMiddleOfARepair(t *testing.T) {
	tree := fstest.MapFS{"damaged": testtree.File(1, 50_100), "intact": testtree.File(2, 50_100)}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		c.Redundancy = 0.2
		written := s.create(c, "set").Written
		for _, file := range []string{"damaged", "intact", filepath.Base(written[len(written)-1])} {
			for goodReads := range int64(4) {
				s.write("damaged", make([]byte, 3000), tree["damaged"].Data[3000:])
				s.repairWearing(s.set("set"), file, []int64{50_099, 4096, 5000, 30_000}[goodReads], goodReads+1)
				s.checkContent(s.dir)
			}
		}
	})
}

func TestRescueOfAProtectedZIP(t *testing.T) {
	testtree.SkipIfShort(t)
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 100_000)})
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain)}, func(s *shelf, c Creator) {
		protected := s.protectInside(c)
		for _, before := range []int{0, 777} { // the file itself, and a disk that it lies on
			s.write("image", make([]byte, before), protected, make([]byte, before))
			f, err := os.Open(s.path("image"))
			must(s.T, err)
			defer f.Close()
			for _, at := range []int{0, 50_000, len(plain), (len(plain) + len(protected)) / 2, len(protected) - 1} {
				image := salvage.Image{Name: f.Name(), Content: badByte{file: f, at: int64(before + at)}, Size: int64(len(protected) + 2*before)}
				r := Repairer{Base: s.TempDir()}
				if _, err := r.rescue(s.Context(), "rescue", []salvage.Image{image}); err != nil {
					s.Fatalf("with byte %d bad: %v", at, err)
				}
				rescued := filepath.Join(r.Base, "x.zip")
				got, err := os.ReadFile(rescued)
				must(s.T, err)
				checkZIP(s.T, got)

				// It still protects itself.
				must(s.T, os.WriteFile(rescued, slices.Concat(make([]byte, 2000), got[2000:]), 0o600))
				_, err = new(Repairer).Repair(s.Context(), rescued)
				must(s.T, err)
			}
		}
	})
}

// Whichever sector of a volume or a protected ZIP file is bad, all packets that do not touch it are read.
func TestBadSectorCostsOnlyItsPackets(t *testing.T) {
	const sector = 512
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 20_000)})
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain)}, func(s *shelf, c Creator) {
		c.Redundancy = 0.3
		written := s.create(c, "set").Written
		c.Base = ""
		_, err := c.CreateInside(s.Context(), s.path("x.zip"))
		must(s.T, err)
		for _, name := range []string{written[len(written)-1], s.path("x.zip")} {
			data, err := os.ReadFile(name)
			must(s.T, err)
			for from := int64(0); from < int64(len(data)); from += sector {
				var want, got []packetio.Ref
				for packets := packetio.NewScanner(bytes.NewReader(data)); packets.Scan(); {
					p := packets.Packet()
					if end := packets.Offset(); end <= from || end-int64(len(p.Bytes())) >= from+sector {
						want = append(want, p.Ref())
					}
				}
				in := newInputs(name)
				in.sectors.Through = func(f *os.File) io.ReaderAt { return badByte{file: f, at: from} }
				must(s.T, in.eachPacket(s.Context(), name, func(p packetio.Packet) error {
					got = append(got, p.Ref())
					return nil
				}))
				if slices.ContainsFunc(want, func(ref packetio.Ref) bool { return !slices.Contains(got, ref) }) {
					s.Fatalf("with the sector at %d of %s bad, %d packets of %d were read", from, name, len(got), len(want))
				}
			}
		}
	})
}

// protectInside returns x.zip, once it has its packets.
func (s *shelf) protectInside(c Creator) []byte {
	const name = "x.zip"
	c.Base = ""
	_, err := c.CreateInside(s.Context(), s.path(name))
	must(s.T, err)
	protected, err := os.ReadFile(s.path(name))
	must(s.T, err)
	return protected
}

func TestSectorOfAZIPThatFailsInTheMiddleOfARepair(t *testing.T) {
	testtree.SkipIfShort(t)
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 100_000)})
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain)}, func(s *shelf, c Creator) {
		protected := s.protectInside(c)
		for _, at := range []int{50_000, (len(plain) + len(protected)) / 2} {
			for goodReads := range int64(6) {
				s.write("x.zip", make([]byte, 1000), protected[1000:])
				s.repairWearing(s.path("x.zip"), "x.zip", int64(at), goodReads+1)
				got, err := os.ReadFile(s.path("x.zip"))
				must(s.T, err)
				checkZIP(s.T, got)
			}
		}
	})
}
