package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

var roomy = Limits{Memory: 64 << 20}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// pack returns the bundle as a receiver has it, and its size.
func pack(tb testing.TB, tree fstest.MapFS, memory int64) (*Opened, int64) {
	tb.Helper()
	b := must(Pack(tb.Context(), must(source.ScanFS(tb.Context(), tree)), memory))
	tb.Cleanup(b.Discard)
	laid := b.Files.Lay(packetio.Standard, 1024)
	if err := laid.Hash(tb.Context(), 1); err != nil {
		tb.Fatal(err)
	}
	_, size := b.Files.Totals()
	return must(Open(laid.Tree, laid.Blocks(), roomy)), size
}

func newSite(tb testing.TB, dir string) Site {
	tb.Helper()
	top := must(safefs.Open(dir))
	work := must(workdir.Open(top, "work"))
	tb.Cleanup(func() { _ = errors.Join(work.Close(), top.Close()) })
	return Site{Work: work}
}

func TestRepeatsAndZerosCostNothing(t *testing.T) {
	noise := testtree.Bytes(1, 5<<20) // more than a frame
	files := map[string][]byte{
		"a":       noise,
		"twin":    noise,
		"shifted": slices.Concat([]byte{1}, noise),
		"looped":  bytes.Repeat(testtree.Bytes(2, 100_001), 50),
		"holes":   slices.Concat(make([]byte, 1<<20+1), []byte{1}, make([]byte, 8<<20)),
		"empty":   nil,
	}
	tree := fstest.MapFS{}
	for name, content := range files {
		tree[name] = &fstest.MapFile{Data: content, Mode: 0o644}
	}
	opened, size := pack(t, tree, 8<<20) // most of it waits in a file
	if size > int64(len(noise))+400_000 {
		t.Errorf("it has %d bytes", size)
	}
	dir := testtree.QuickDir(t)
	site := newSite(t, dir)
	must(Unpack(t.Context(), opened, site))
	for i, item := range opened.Items {
		if got := must(os.ReadFile(filepath.Join(dir, place.TempName(site.Work, i)))); !bytes.Equal(got, files[item.Path]) {
			t.Errorf("%s differs", item.Path)
		}
	}
}

func TestWhatDoesNotShrinkIsStored(t *testing.T) {
	const size = 1 << 20
	if _, packed := pack(t, fstest.MapFS{"a": testtree.File(1, size)}, 1<<20); packed > size+200 {
		t.Errorf("it has %d bytes", packed)
	}
}

// A mirror's state is of no use with other cuts.
func TestChunksStayAsTheyWere(t *testing.T) {
	var lengths []int
	err := newCutter().cut(bytes.NewReader(testtree.Bytes(1, 6000)), FinestGrain, func(chunk []byte) error {
		lengths = append(lengths, len(chunk))
		return nil
	})
	if got := fmt.Sprint(lengths); got != "[959 578 672 1070 971 1750]" || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestPathsSortAsATreeDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	path := func() (p string) {
		for range random.IntN(5) {
			p += string("/.a"[random.IntN(3)])
		}
		return p
	}
	for range 1000 {
		a, b := path(), path()
		if want := slices.Compare(strings.Split(a, "/"), strings.Split(b, "/")); ComparePaths(a, b) != want {
			t.Fatalf("%q and %q: want %d", a, b, want)
		}
	}
}

func file(path string, runs ...Run) Item {
	item := Item{Entry: Entry{Path: path, Mode: 0o644}, Runs: runs}
	for _, run := range runs {
		item.Size += run.Length
	}
	return item
}

func plain(items ...Item) *Manifest { return &Manifest{Header: Header{Kind: Plain}, Items: items} }

func sample() *Manifest {
	return &Manifest{
		Header: Header{Kind: Update, Mirror: MirrorID{1}, To: Version{Number: 2, Made: 3, Tree: fingerprint.Sum{4}}, From: []fingerprint.Sum{{5}}},
		Items: []Item{
			{Entry: Entry{Path: "d", Kind: inputset.Directory, Mode: 0o755, ModTime: timeOf(-1, 5)}},
			file("d/a", Run{Length: 5}, Run{Length: 7, Origin: Origin{From: Zeros}}, Run{Length: 3, Origin: Origin{From: Earlier, File: 1, Offset: 2}}),
			file("d/b", Run{Length: 9, Origin: Origin{From: Held, Offset: 1 << 40}}),
			{Entry: Entry{Path: "l", Kind: inputset.Symlink, Mode: body.NoMode, Target: "d/a"}, Turn: 2},
		},
		Held:    []string{"old"},
		Removed: []string{"old", "older"},
	}
}

func TestAManifestIsReadAsItWasWritten(t *testing.T) {
	if got := must(Parse(sample().Encode(), roomy)); !reflect.DeepEqual(got, sample()) {
		t.Errorf("got %+v", got)
	}
}

func TestAManifestThatLeadsAstrayIsRefused(t *testing.T) {
	link := Item{Entry: Entry{Path: "l", Kind: inputset.Symlink, Target: "/"}}
	earlier := func(file int32, offset int64) Run {
		return Run{Length: 2, Origin: Origin{From: Earlier, File: file, Offset: offset}}
	}
	short := file("a", Run{Length: 1})
	short.Size++
	changed := func(change func(*Manifest)) *Manifest {
		m := sample()
		change(m)
		return m
	}
	for name, m := range map[string]*Manifest{
		"up":                plain(file("../a")),
		"absolute":          plain(file("/a")),
		"a dot":             plain(file("./a")),
		"a NUL":             plain(file("a\x00")),
		"too deep":          changed(func(m *Manifest) { m.Held[0] = strings.Repeat("a/", inputset.MaxDepth) + "a" }),
		"through a link":    plain(link, file("l/a")),
		"through a file":    plain(file("a"), file("a/b")),
		"in no directory":   plain(file("d/a")),
		"twice":             plain(file("a"), file("a")),
		"out of order":      plain(file("b"), file("a")),
		"short":             plain(short),
		"a later file":      plain(file("a", earlier(1, 0)), file("b", Run{Length: 2})),
		"ahead of itself":   plain(file("a", Run{Length: 1}, earlier(0, 0))),
		"beyond a file":     plain(file("a", Run{Length: 2}), file("b", earlier(0, 1))),
		"nothing is held":   plain(file("a", Run{Length: 1, Origin: Origin{From: Held}})),
		"a plain deletion":  changed(func(m *Manifest) { m.Kind = Plain }),
		"a held file above": changed(func(m *Manifest) { m.Held[0] = "../secret" }),
		"a deletion above":  changed(func(m *Manifest) { m.Removed[0] = ".." }),
		"a later kind":      changed(func(m *Manifest) { m.Kind = Query + 1 }),
	} {
		if _, err := Parse(m.Encode(), roomy); err == nil {
			t.Errorf("%s was taken", name)
		}
	}
}

func TestAManifestThatExpandsIsRefusedAtOnce(t *testing.T) {
	zeros := func(size int64) *Manifest { return plain(file("a", Run{Length: size, Origin: Origin{From: Zeros}})) }
	_, err := Parse(zeros(1001).Encode(), Limits{Limits: limits.Limits{Bytes: 1000}, Memory: 1 << 20})
	if _, ok := errors.AsType[*limits.SizeError](err); !ok {
		t.Errorf("beyond the size: %v", err)
	}
	_, err = Unpack(t.Context(), &Opened{Manifest: zeros(1 << 50)}, newSite(t, t.TempDir()))
	if err == nil {
		t.Error("a petabyte of zeros was taken")
	}

	many := plain()
	for i := range 10_000 {
		many.Items = append(many.Items, file(fmt.Sprintf("%05d", i)))
	}
	long := plain(file(strings.Repeat("a", 2<<20)))
	for _, m := range []*Manifest{many, long} {
		_, err := Parse(m.Encode(), Limits{Memory: 1 << 20})
		if _, ok := errors.AsType[*MemoryError](err); !ok {
			t.Errorf("beyond the memory: %v", err)
		}
	}
}

func TestWrongFramesGiveNoFile(t *testing.T) {
	for _, frames := range [][]byte{nil, []byte("junk"), compress(nil, []byte("ab")), compress(nil, []byte("abc"))} {
		opened := &Opened{Manifest: plain(file("a", Run{Length: 3})), Frames: bytes.NewReader(frames)}
		_, err := Unpack(t.Context(), opened, newSite(t, t.TempDir()))
		if _, ok := errors.AsType[MalformedError](err); !ok {
			t.Errorf("%q: %v", frames, err)
		}
	}
}

func TestVersionsAsPeopleTypeThem(t *testing.T) {
	for _, c := range [][2]string{{"0", "0"}, {"12", "12"}, {" 12-9F3A1C\r\n", "12-9f3a1c"}, {"12-9f3a1c-w", "12-9f3a1c-w"}, {"12-9f3a1"}, {"-1"}, {""}} {
		text, want := c[0], c[1]
		if ref, err := ParseRef(text); (err != nil) != (want == "") || err == nil && ref.String() != want {
			t.Errorf("%q: got %v, %v", text, ref, err)
		}
	}
}

// FuzzParse gets the lists uncompressed, so that it can reach what is in them.
func FuzzParse(f *testing.F) {
	header := &Manifest{Header: sample().Header}
	f.Add(header.Encode(), []byte(sample().encodeLists()), []byte("hello"))
	f.Add(plain().Encode(), []byte(plain(file("a", Run{Length: 5})).encodeLists()), []byte("hello"))
	f.Fuzz(func(t *testing.T, header, lists, content []byte) {
		small := Limits{Limits: limits.Limits{Bytes: 1 << 20}, Memory: 1 << 20}
		_, _ = Parse(header, small)
		encoded := Fields(header)
		encoded.Count(len(lists))
		m, err := Parse(compress(encoded, lists), small)
		if err != nil {
			return
		}
		if again, err := Parse(m.Encode(), roomy); err != nil || len(again.Items) != len(m.Items) {
			t.Fatalf("it cannot be written again: %v", err)
		}
		m.Entries()
		b := must(NewBuilder(bytes.NewReader(compress(nil, content)), func(Origin) (io.ReaderAt, error) { return bytes.NewReader(content), nil }))
		defer b.Close()
		for i := range m.Items {
			_ = b.Build(t.Context(), &m.Items[i], nowhere{})
		}
	})
}

type nowhere struct{}

func (nowhere) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }

func FuzzParseProof(f *testing.F) {
	f.Add(must(os.ReadFile("../cli/testdata/golden/bundle/saved/tree.manifest")))
	f.Fuzz(func(t *testing.T, content []byte) {
		proof, err := ParseProof(content)
		if err != nil {
			return
		}
		if _, err := proof.Vouches(new(inputset.Tree), nil, roomy); err == nil {
			t.Fatal("it vouches without a key")
		}
	})
}

func BenchmarkPack(b *testing.B) {
	const size = 32 << 20
	tree := fstest.MapFS{"a": testtree.File(1, size)}
	b.SetBytes(size)
	for b.Loop() {
		pack(b, tree, 512<<20)
	}
}
