package origin

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// send returns the size of an update.
func send(t *testing.T, state string, tree fstest.MapFS, memory int64) int64 {
	t.Helper()
	files, scanErr := source.ScanFS(t.Context(), tree)
	o, err := Open(state)
	if err := errors.Join(scanErr, err); err != nil {
		t.Fatal(err)
	}
	defer o.Close()
	update, err := o.Prepare(t.Context(), files, Options{Since: []bundle.Ref{o.LastSent()}, Memory: memory})
	if err != nil {
		t.Fatal(err)
	}
	defer update.Discard()
	if err := o.MarkSent(update.Version); err != nil {
		t.Fatal(err)
	}
	_, size := update.Files.Totals()
	return size
}

func with(content []byte) *fstest.MapFile { return &fstest.MapFile{Data: content, Mode: 0o644} }

func TestEditsAndRenamesAreFoundWithNoMemoryForAnIndex(t *testing.T) {
	state := testtree.QuickDir(t)
	a := testtree.Bytes(1, 4<<20-1) // one more byte gives it a coarser grain
	b := testtree.Bytes(2, 1<<20)
	send(t, state, fstest.MapFS{"a": with(a), "b": with(b)}, 1)
	if size := send(t, state, fstest.MapFS{"a": with(append([]byte{1}, a...)), "c": with(b)}, 1); size > 10_000 {
		t.Errorf("it has %d bytes", size)
	}
}

func TestUnusedChunksAreDropped(t *testing.T) {
	state := testtree.QuickDir(t)
	kept := testtree.Bytes(1, 200_000)
	send(t, state, fstest.MapFS{"a": with(kept)}, 1<<20)
	chunks, err := os.OpenFile(filepath.Join(state, "chunks-0"), os.O_WRONLY, 0)
	if err := errors.Join(err, chunks.Truncate(2<<20), chunks.Close()); err != nil { // as many sends would leave it
		t.Fatal(err)
	}
	for i := range 2 {
		if size := send(t, state, fstest.MapFS{"a": with(append(kept, byte(i)))}, 1<<20); size > 6000 {
			t.Errorf("update %d has %d bytes", i, size)
		}
	}
	names, _ := filepath.Glob(filepath.Join(state, "chunks-*"))
	if info, err := os.Stat(names[0]); len(names) != 1 || err != nil || info.Size() > 20_000 {
		t.Errorf("got %v: %v", names, err)
	}
}

func TestLostChunksOnlyCostBytes(t *testing.T) {
	state := testtree.QuickDir(t)
	content := testtree.Bytes(1, 100_000)
	send(t, state, fstest.MapFS{"a": with(content)}, 1<<20)
	if err := os.Remove(filepath.Join(state, "chunks-0")); err != nil {
		t.Fatal(err)
	}
	if size := send(t, state, fstest.MapFS{"a": with(content[1:])}, 1<<20); size < 99_999 {
		t.Errorf("it has %d bytes", size)
	}
}

func TestAStateIsOpenedOnceAndWhole(t *testing.T) {
	state := testtree.QuickDir(t)
	send(t, state, fstest.MapFS{}, 1<<20)
	o, err := Open(state)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(state); !errors.Is(err, safefs.ErrLocked) {
		t.Errorf("a second holder got %v", err)
	}
	if err := errors.Join(o.Close(), os.Truncate(filepath.Join(state, stateName), 30)); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(state); !errors.Is(err, stored.ErrDamaged) {
		t.Errorf("a cut state gave %v", err)
	}
}

func FuzzState(f *testing.F) {
	golden, err := os.ReadFile("../../cli/testdata/golden/bundle/state/state")
	if err != nil {
		f.Fatal(err)
	}
	const version, sum = 1, 16
	f.Add(golden[len(stateMagic)+version : len(golden)-sum])
	f.Fuzz(func(t *testing.T, fields []byte) {
		var s state
		if stored.Decode(stored.Encode(stateMagic, func(f *bundle.Fields) { f.Bytes(fields) }), stateMagic, s.read) != nil {
			return
		}
		s.prune()
		if err := stored.Decode(stored.Encode(stateMagic, s.write), stateMagic, new(state).read); err != nil {
			t.Fatal(err)
		}
	})
}
