package archive

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// zipEndSize is that of an end record without a comment.
const zipEndSize = 22

func zipOf(t *testing.T, tree fstest.MapFS) []byte {
	var b bytes.Buffer
	w := zip.NewWriter(&b)
	must(t, w.AddFS(tree), w.Close())
	return b.Bytes()
}

// checkZIP reads every entry, which checks its CRC.
func checkZIP(t *testing.T, content []byte) {
	t.Helper()
	z, err := zip.NewReader(bytes.NewReader(content), int64(len(content)))
	must(t, err)
	for _, f := range z.File {
		r, err := f.Open()
		must(t, err)
		_, err = io.ReadAll(r)
		must(t, err, r.Close())
	}
}

// asZIP64 gives a ZIP file of one entry a ZIP64 end record with extra bytes, and
// a locator that counts so many parts.
func asZIP64(plain []byte, extra int, parts uint32) []byte {
	le := binary.LittleEndian
	end := len(plain) - zipEndSize
	b := append(slices.Clone(plain[:end]), "PK\x06\x06"...)
	b = le.AppendUint64(b, uint64(44+extra))
	b = append(b, 45, 0, 45, 0)                               // versions
	b = le.AppendUint64(b, 0)                                 // disks
	b = le.AppendUint64(le.AppendUint64(b, 1), 1)             // entries
	b = le.AppendUint64(b, uint64(le.Uint32(plain[end+12:]))) // the directory's size
	b = le.AppendUint64(b, uint64(le.Uint32(plain[end+16:]))) // and its offset
	b = append(b, make([]byte, extra)...)

	b = le.AppendUint32(append(b, "PK\x06\x07"...), 0)
	b = le.AppendUint32(le.AppendUint64(b, uint64(end)), parts)
	return slices.Concat(b, []byte("PK\x05\x06"), bytes.Repeat([]byte{0xff}, 16), []byte{0, 0})
}

func TestZIP64EndRecordOfAnyLength(t *testing.T) {
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 50_000)})
	for _, extra := range []int{0, 6, 100_000} {
		s := &shelf{T: t, dir: t.TempDir()}
		s.write("x.zip", asZIP64(plain, extra, 1))
		_, err := new(Creator).CreateInside(t.Context(), s.path("x.zip"))
		must(t, err)
		protected, err := os.ReadFile(s.path("x.zip"))
		must(t, err)
		checkZIP(t, protected)
		_, err = new(Repairer).Verify(t.Context(), s.path("x.zip"))
		must(t, err)
	}
}

func TestZIPsThatAGapWouldSpoilAreLeftAlone(t *testing.T) {
	plain := zipOf(t, fstest.MapFS{"a": testtree.File(1, 5000)})
	lastPart := slices.Clone(plain)
	lastPart[len(plain)-zipEndSize+4] = 2 // the number of this part
	signed := slices.Clone(plain)
	copy(signed[bytes.LastIndex(plain, []byte("PK\x01\x02"))-16:], "APK Sig Block 42")
	document := zipOf(t, fstest.MapFS{"mimetype": withData([]byte("application/vnd.oasis.opendocument.text"))})
	for _, c := range []struct {
		name, want string
		content    []byte
	}{
		{name: "last.zip", want: "split", content: lastPart},
		{name: "last64.zip", want: "split", content: asZIP64(plain, 0, 3)},
		{name: "first", want: "split", content: slices.Concat([]byte("PK\x07\x08"), plain[:3000])},
		{name: "middle.z02", want: "split", content: plain[1000:3000]},
		{name: "letter", want: "LibreOffice", content: document},
		{name: "app", want: "Android", content: signed},
		{name: "nothing.zip", want: "empty", content: zipOf(t, nil)},
	} {
		s := &shelf{T: t, dir: t.TempDir(), tree: fstest.MapFS{c.name: withData(c.content)}}
		must(t, testtree.Write(s.dir, s.tree))
		_, err := new(Creator).CreateInside(t.Context(), s.path(c.name))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v", c.name, err)
		}
		must(t, testtree.Diff(s.tree, os.DirFS(s.dir)))
	}
}

func TestOtherDocumentsGetAWarning(t *testing.T) {
	for entry, want := range map[string]int{"mimetype": 1, "[Content_Types].xml": 1, "notes": 0} {
		s := &shelf{T: t, dir: t.TempDir()}
		s.write("x.zip", zipOf(t, fstest.MapFS{entry: withData([]byte("application/epub+zip"))}))
		created, err := new(Creator).CreateInside(t.Context(), s.path("x.zip"))
		must(t, err)
		if strings.Count(strings.Join(created.Warnings, "\n"), "still opens") != want {
			t.Errorf("%s: %q", entry, created.Warnings)
		}
	}
}

func TestZIPKeepsItsOwnerAndMode(t *testing.T) {
	s := &shelf{T: t, dir: t.TempDir()}
	name := s.path("x.zip")
	s.write("x.zip", zipOf(t, fstest.MapFS{"a": testtree.File(1, 50_000)}))
	if os.Chown(name, 4242, 4343) != nil {
		t.Skip("needs root")
	}
	must(t, os.Chmod(name, 0o640))
	check := func(after string) {
		info, err := os.Stat(name)
		must(t, err)
		if owner := safefs.OwnerOf(info); owner.UID != 4242 || owner.GID != 4343 || info.Mode() != 0o640 {
			t.Errorf("after %s: %+v, %v", after, owner, info.Mode())
		}
	}
	created, err := new(Creator).CreateInside(t.Context(), name)
	must(t, err)
	check("protecting")
	must(t, os.Truncate(name, created.WrittenBytes-10))
	_, err = new(Repairer).Repair(t.Context(), name)
	must(t, err)
	check("repairing")
}
