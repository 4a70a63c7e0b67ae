package staging

import (
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

// A fixture is a set whose every block is staged.
type fixture struct {
	*testing.T
	dir   safefs.Dir
	set   *codec.Set
	tree  *inputset.Tree
	area  *Area
	stage *Stage
	step  int64 // for placing
}

func (f *fixture) must(errs ...error) {
	f.Helper()
	if err := errors.Join(errs...); err != nil {
		f.Fatal(err)
	}
}

func newFixture(t *testing.T, files fstest.MapFS) *fixture {
	f, packets := newEmptyFixture(t, files, packetio.Standard)
	f.add(packets...)
	return f
}

// newEmptyFixture stages nothing yet, and returns the Data packets.
func newEmptyFixture(t *testing.T, files fstest.MapFS, dialect packetio.Dialect) (*fixture, []packetio.Packet) {
	f := &fixture{T: t}
	scanned, err := source.ScanFS(t.Context(), files)
	f.must(err)
	src := scanned.Lay(dialect, 1344)
	f.tree = src.Tree
	f.set, err = src.NewSet(codec.Best)
	f.must(err, src.Hash(t.Context(), 0))
	f.dir, err = safefs.Open(t.TempDir())
	f.must(err, f.open())
	t.Cleanup(func() { _, _ = f.abandon(), f.dir.Close() })

	var stream bytes.Buffer
	f.must(f.set.Range(src.Blocks(), 0, f.set.Blocks).Write(t.Context(), &stream, f.set.Data()))
	return f, packetio.ParseAll(nil, [][]byte{stream.Bytes()}, dialect)
}

func (f *fixture) add(packets ...packetio.Packet) {
	for _, p := range packets {
		f.must(f.stage.Add(p))
	}
}

func (f *fixture) open() (err error) {
	if f.area, err = Open(f.dir, "set"); err == nil {
		f.stage, err = f.area.Stage("data", f.set)
	}
	return err
}

// crash reopens the area with no checkpoint.
func (f *fixture) crash() error { return errors.Join(f.abandon(), f.open()) }

func (f *fixture) abandon() error { return errors.Join(f.area.closeStages(), f.area.work.Close()) }

func (f *fixture) verify() *Files {
	files, err := f.stage.Verify(f.Context(), f.tree)
	f.must(err)
	return files
}

func TestAKillWhileFilesLeaveLosesNothing(t *testing.T) {
	large := testtree.File(1, 1344*(ReleaseStep/1344+1)+7) // with an inline tail
	for _, files := range []fstest.MapFS{{"b": large}, {"a": testtree.File(2, 100), "b": large, "c": testtree.File(3, 100)}} {
		f := newFixture(t, files)
		entry := len(files) / 2
		for range 2 {
			temp, err := f.verify().Make(t.Context(), entry, place.NewTempWriter(f.dir))
			f.must(err)
			if got, _ := f.dir.ReadFile(temp); !bytes.Equal(got, large.Data) {
				t.Fatal("the file is wrong")
			}
			f.must(f.crash())
			if f.verify().Incomplete != nil {
				t.Fatalf("after the kill, entries %v are not whole", f.verify().Incomplete)
			}
		}

		// Once the file has its name, its blocks are no longer claimed.
		whole := f.verify()
		temp, err := whole.Make(t.Context(), entry, place.NewTempWriter(f.dir))
		f.must(err, f.dir.Rename(temp, "b"), whole.Placed(entry), f.crash())
		if after := f.verify(); len(after.Incomplete) == 0 || after.Mismatched != 0 {
			t.Errorf("got %+v", after)
		}
	}
}

// dying is content whose process dies at its nth call.
type dying struct {
	files *Files
	calls atomic.Int64
	n     int64
}

var errDied = errors.New("the process died")

func (d *dying) step() error {
	if d.calls.Add(1) >= d.n {
		return errDied
	}
	return nil
}

func (d *dying) Has(entry int) bool { return d.files.Has(entry) }

func (d *dying) Make(ctx context.Context, entry int, temps *place.TempWriter) (string, error) {
	temp, err := d.files.Make(ctx, entry, temps)
	return temp, errors.Join(err, d.step())
}

func (d *dying) Placed(entry int) error {
	if err := d.step(); err != nil {
		return err
	}
	return d.files.Placed(entry)
}

func (f *fixture) place(content place.Content) error {
	_, err := place.Tree(f.Context(), f.dir, f.tree, content, place.Options{
		Step:      f.step,
		OnFile:    func(int, string, int64) {},
		OnWarning: func(string) {},
		OnRefused: func(err error) { f.Error(err) },
	})
	return err
}

// Neighbours share a block, and "b" is numbered.
func TestARestartFinishesADeliveryWithoutTheSender(t *testing.T) {
	testtree.SkipIfShort(t)
	files := fstest.MapFS{
		"a": testtree.File(1, 100), "b": testtree.File(2, ReleaseStep+500), "c": testtree.File(3, 100), "d": testtree.File(4, 5000),
	}
	for _, files := range []fstest.MapFS{files, {"b": files["b"]}} {
		for n, died := int64(1), true; died; n++ {
			f := newFixture(t, files)
			f.must(f.dir.WriteFile("b", nil, 0o600), f.area.Checkpoint())
			died = errors.Is(f.place(&dying{files: f.verify(), n: n}), errDied)
			f.must(f.crash())

			after := f.verify()
			f.must(after.FindPlaced(t.Context(), f.dir))
			if len(after.Incomplete) > 0 || after.Mismatched > 0 {
				t.Fatalf("after step %d, entries %v are lost, %d by wrong blocks", n, after.Incomplete, after.Mismatched)
			}
			f.must(f.place(after), f.area.Remove(), f.dir.Rename("b.1", "b"))
			f.must(testtree.Diff(files, f.dir.FS()))
		}
	}
}

func TestANeighbourKeepsTheBlockThatItShares(t *testing.T) {
	f := newFixture(t, fstest.MapFS{"a": testtree.File(1, 100), "b": testtree.File(2, ReleaseStep+500), "c": testtree.File(3, 100)})
	whole := f.verify()
	temp, err := whole.Make(t.Context(), 1, place.NewTempWriter(f.dir))
	f.must(err, f.dir.Rename(temp, "taken away"), whole.Placed(1), f.crash())
	after := f.verify()
	f.must(after.FindPlaced(t.Context(), f.dir))
	if !slices.Equal(after.Incomplete, []int{1}) {
		t.Errorf("entries %v are not whole", after.Incomplete)
	}
}

func TestAnAreaStaysOnlyForBlocks(t *testing.T) {
	for blocks, want := range []bool{false, true} {
		f, packets := newEmptyFixture(t, fstest.MapFS{"a": testtree.File(1, 10_000)}, packetio.Standard)
		f.add(packets[:blocks]...)
		f.must(f.area.Checkpoint(), f.area.Close())
		if got := Exists(f.dir, "set"); got != want {
			t.Errorf("with %d blocks, it stays: %v", blocks, got)
		}
	}
}

// A file that is hashed while it arrives is judged by the blocks that end up staged.
func TestHashingOnArrival(t *testing.T) {
	for _, dialect := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		for _, size := range []int{1344 * 20, 1344*20 + 7, 1344*20 + 700} {
			for name, c := range map[string]struct {
				arrive func(right []packetio.Packet, wrong packetio.Packet) []packetio.Packet
				whole  bool
			}{
				"in order": {func(r []packetio.Packet, _ packetio.Packet) []packetio.Packet { return r }, true},
				"a late block": {func(r []packetio.Packet, _ packetio.Packet) []packetio.Packet {
					return slices.Concat(r[:5], r[6:], r[5:6])
				}, true},
				"a wrong block": {func(r []packetio.Packet, w packetio.Packet) []packetio.Packet {
					return slices.Replace(r, 5, 6, w)
				}, false},
				"a right block replaced": {func(r []packetio.Packet, w packetio.Packet) []packetio.Packet { return append(r, w) }, false},
				"a wrong block replaced": {func(r []packetio.Packet, w packetio.Packet) []packetio.Packet {
					return slices.Concat(r[:5], []packetio.Packet{w}, r[6:], r[5:6])
				}, true},
			} {
				f, packets := newEmptyFixture(t, fstest.MapFS{"a": testtree.File(1, size)}, dialect)
				var wrong packetio.Builder
				f.set.Data()(&wrong, 5, make([]byte, 1344))
				f.stage.HashEarly(nil)
				f.add(c.arrive(packets, packetio.ParseAll(nil, [][]byte{wrong.Bytes()}, dialect)[0])...)
				if whole := f.verify().Incomplete == nil; whole != c.whole {
					t.Errorf("%v, %d bytes, %s: whole is %v", dialect, size, name, whole)
				}
			}
		}
	}
}

func TestStates(t *testing.T) {
	f := newFixture(t, fstest.MapFS{"a": testtree.File(1, 10_000)})
	f.must(f.area.Checkpoint())
	if _, err := Open(f.dir, "set"); !errors.Is(err, safefs.ErrLocked) {
		t.Errorf("a second Open gave %v", err)
	}
	name := f.stage.file("state")
	good, err := f.dir.ReadFile(name)
	f.must(err)
	for i := range good {
		flipped := bytes.Clone(good)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, good[:i]} {
			if _, err := parseState(bad, f.set); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}

	f.must(f.dir.WriteFile(name, []byte(stateMagic+"\x03\x00\x00\x00"), 0o600))
	if err := f.crash(); err == nil || !strings.Contains(err.Error(), "later par3cast") {
		t.Errorf("a state of a later format gave %v", err)
	}
	f.must(f.dir.WriteFile(name, good, 0o600), f.crash())
	if f.verify().Incomplete != nil {
		t.Error("the refusal lost blocks")
	}
}

func FuzzState(f *testing.F) {
	set, err := codec.NewSet(packetio.Standard, [16]byte{}, 64, codec.IndexShape(100), nil)
	if err != nil {
		f.Fatal(err)
	}
	var sample codec.State
	sample.Blocks.Set(99)
	sample.Rows.Set(7)
	encoded := encodeState(plainVersion, &sample, set)
	f.Add(encoded[:len(encoded)-4])
	f.Fuzz(func(t *testing.T, data []byte) {
		state, err := parseState(le.AppendUint32(slices.Clone(data), crc32.ChecksumIEEE(data)), set)
		if err == nil && codec.NewDecoder(set, nil, nil, state).Missing() < 0 {
			t.Error("the state has more blocks than the set")
		}
	})
}
