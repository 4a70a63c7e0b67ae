package archive

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// appendEntry does what zip -g does: it writes an entry over the central directory, and a new
// one behind it. With asZIP64, the entry's offset stands in a ZIP64 field.
func appendEntry(t *testing.T, old []byte, asZIP64 bool) []byte {
	le := binary.LittleEndian
	cut := func(file []byte) (entries, directory, end []byte) {
		endAt := len(file) - zipEndSize
		directoryAt := le.Uint32(file[endAt+16:])
		return file[:directoryAt], file[directoryAt:endAt], slices.Clone(file[endAt:])
	}
	entries, directory, end := cut(old)
	entry, record, _ := cut(zipOf(t, fstest.MapFS{"added": testtree.File(3, 5000)}))
	le.PutUint32(record[42:], uint32(len(entries)))
	if asZIP64 {
		le.PutUint32(record[42:], math.MaxUint32)
		le.PutUint16(record[30:], le.Uint16(record[30:])+12)
		record = le.AppendUint64(append(slices.Clone(record), 1, 0, 8, 0), uint64(len(entries)))
	}
	count := le.Uint16(end[8:]) + 1
	le.PutUint16(end[8:], count)
	le.PutUint16(end[10:], count)
	le.PutUint32(end[12:], uint32(len(directory)+len(record)))
	le.PutUint32(end[16:], uint32(len(entries)+len(entry)))
	return slices.Concat(entries, entry, directory, record, end)
}

// protected returns a ZIP file with protection inside. It leaves that as x.zip.
func (s *shelf) protected(plain []byte) []byte {
	s.Helper()
	s.write("x.zip", plain)
	_, err := new(Creator).CreateInside(s.Context(), s.path("x.zip"))
	must(s.T, err)
	s.protection(s.path("x.zip"))
	return s.read(s.path("x.zip"))
}

func TestAppendedZIPIsProtectedAnew(t *testing.T) {
	s := &shelf{T: t, dir: t.TempDir()}
	plain := zipOf(t, guarded)
	first := s.protected(plain)
	for _, asZIP64 := range []bool{false, true} {
		want := s.protected(appendEntry(t, plain, asZIP64))
		got := s.protected(appendEntry(t, first, asZIP64))
		checkZIP(t, got)
		if !bytes.Equal(got, want) {
			t.Errorf("ZIP64 %v: the earlier protection has left a trace", asZIP64)
		}
	}
}

func TestProtectionThatIsOfUseIsNotReplaced(t *testing.T) {
	s := &shelf{T: t, dir: t.TempDir()}
	whole := s.protected(zipOf(t, guarded))
	for name, content := range map[string][]byte{
		"whole":                whole,
		"damaged":              harms["one bit"](whole),
		"cut":                  whole[:len(whole)-zipEndSize],
		"damaged and appended": appendEntry(t, harms["one bit"](whole), false),
	} {
		s.write("x.zip", content)
		_, err := new(Creator).CreateInside(t.Context(), s.path("x.zip"))
		if err == nil || !strings.Contains(err.Error(), "already") || !bytes.Equal(s.read(s.path("x.zip")), content) {
			t.Errorf("%s: got %v, or the file has changed", name, err)
		}
	}
}

func TestZIPThatIsCalledPar3IsNotRenewedAway(t *testing.T) {
	s := &shelf{T: t, dir: t.TempDir()}
	plain := zipOf(t, guarded)
	s.write("plain.par3", plain)
	if _, err := new(Creator).CreateInside(t.Context(), s.path("plain.par3")); err == nil {
		t.Error("it was protected")
	}
	whole := s.protected(plain)
	s.write("copy.par3", whole)
	_, err := (&Repairer{Renew: true, Purge: true}).Repair(t.Context(), s.path("copy.par3"))
	if err != nil || !bytes.Equal(s.read(s.path("copy.par3")), whole) {
		t.Errorf("Repair gave %v, or the entries are gone", err)
	}
}

func TestEntrysProtectionIsNotTheOuterZIPs(t *testing.T) {
	s := &shelf{T: t, dir: t.TempDir()}
	var outer bytes.Buffer
	w := zip.NewWriter(&outer)
	entry, err := w.CreateHeader(&zip.FileHeader{Name: "inner.zip", Method: zip.Store})
	must(t, err)
	_, err = io.Copy(entry, bytes.NewReader(s.protected(zipOf(t, guarded))))
	must(t, err, w.Close())

	path := s.path("x.zip")
	s.write("x.zip", outer.Bytes())
	if _, err := new(Repairer).Repair(t.Context(), path); err == nil || !bytes.Equal(s.read(path), outer.Bytes()) {
		t.Errorf("Repair gave %v, or changed a file that has no protection", err)
	}
	whole := s.protected(outer.Bytes())
	s.write("x.zip", harms["cut"](whole))
	s.renew(path)
	if !bytes.Equal(s.read(path), whole) {
		t.Error("the outer file is not mended")
	}
}
