package archive

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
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
	r := Repairer{Base: s.dir}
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
		c.Base = ""
		_, err := c.CreateInside(s.Context(), s.path("x.zip"))
		must(s.T, err)
		protected, err := os.ReadFile(s.path("x.zip"))
		must(s.T, err)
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
