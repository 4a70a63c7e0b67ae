package archive

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

var errKilled = errors.New("killed")

// A badPage is one bad byte of a file, behind a cache. Only a write of all its page mends it.
type badPage struct {
	name string
	at   int64

	isLatent   bool // it goes bad only when the file is opened for writing
	isMended   bool
	killsAfter bool // the write that mends it is the process's last
}

func (b *badPage) mode() mode {
	return mode{existing: place.Replace, through: b.reader, writeThrough: b.writer}
}

func (b *badPage) reader(f *os.File) io.ReaderAt {
	if filepath.Base(f.Name()) != b.name || b.isLatent || b.isMended {
		return f
	}
	return badByte{file: f, at: b.at}
}

func (b *badPage) writer(f *os.File) io.WriterAt {
	b.isLatent = false
	return badPageWriter{page: b, file: f}
}

type badPageWriter struct {
	page *badPage
	file *os.File
}

func (w badPageWriter) WriteAt(p []byte, offset int64) (int, error) {
	size := int64(os.Getpagesize())
	first := w.page.at - w.page.at%size
	end := offset + int64(len(p))
	if w.page.isMended || end <= first || offset >= first+size {
		return w.file.WriteAt(p, offset)
	}
	if offset > first || end < first+size {
		return 0, syscall.EIO
	}
	w.page.isMended = true
	n, err := w.file.WriteAt(p, offset)
	if w.page.killsAfter {
		return n, errKilled
	}
	return n, err
}

func (s *shelf) mendBadPage(name string, bad *badPage) {
	s.Helper()
	r := Repairer{Base: s.dir, InPlace: true}
	_, err := r.repairAll(s.Context(), name, nil, bad.mode())
	if errors.Is(err, errKilled) {
		_, err = r.repairAll(s.Context(), name, nil, bad.mode())
	}
	if err != nil || !bad.isMended {
		s.Fatalf("with %+v: %v", *bad, err)
	}
}

func TestInPlaceWritesBadPagesWhole(t *testing.T) {
	data := testtree.Bytes(1, 41_500)
	eachDialect(t, fstest.MapFS{"a": withData(data)}, func(s *shelf, c Creator) {
		c.Redundancy = 0.3
		s.create(c, "set")
		contents := [][]byte{data, data[:41_300], data[1:], slices.Concat(data, data[:100])}
		for i, content := range contents {
			for j, at := range []int64{20_000, 41_200} {
				s.write("a", content)
				s.mendBadPage(s.set("set"), &badPage{name: "a", at: at, killsAfter: i%2 != j})
				s.checkContent(s.dir)
			}
		}
	})
}

func TestInPlaceMendsABadSectorAmongAZIPsPackets(t *testing.T) {
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 100_000)})
	eachDialect(t, fstest.MapFS{"x.zip": withData(plain)}, func(s *shelf, c Creator) {
		protected := s.protectInside(c)
		s.mendBadPage(s.path("x.zip"), &badPage{name: "x.zip", at: int64(len(plain)+len(protected)) / 2})
		_, err := new(Repairer).Verify(s.Context(), s.path("x.zip"))
		must(s.T, err)
	})
}

// The search has counted on a sector that then fails, in a file that has another bad one.
func TestInPlaceTakesNoZerosForWhatWasFound(t *testing.T) {
	eachDialect(t, fstest.MapFS{"a": testtree.File(1, 41_500)}, func(s *shelf, c Creator) {
		c.Redundancy = 0.3
		s.create(c, "set")
		latent := &badPage{name: "a", at: 20_000, isLatent: true}
		m := latent.mode()
		m.through = func(f *os.File) io.ReaderAt {
			if filepath.Base(f.Name()) == "a" && latent.isLatent {
				return badByte{file: f, at: 100}
			}
			return latent.reader(f)
		}
		_, err := (&Repairer{Base: s.dir, InPlace: true}).repairAll(s.Context(), s.set("set"), nil, m)
		must(s.T, err)
		s.checkContent(s.dir)
	})
}
