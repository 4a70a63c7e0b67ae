package archive

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

// One packet of a set is changed and stays well-formed, and others are lost. A repair may
// fail, but the files that it says are whole must verify.
func FuzzChangedAndLostPackets(f *testing.F) {
	tree := fstest.MapFS{"a": testtree.File(1, 1100), "d/b": testtree.File(2, 600), "d/e/c": testtree.File(3, 50)}
	packets := packetsOfASet(f, tree)
	for i := range packets {
		f.Add(uint64(1)<<i, uint8(i+1), uint16(i), []byte{1})
	}
	f.Fuzz(func(t *testing.T, lost uint64, changed uint8, offset uint16, change []byte) {
		var set []byte
		for i, p := range packets {
			content := bytes.Clone(p.Body())
			if i == int(changed)%len(packets) {
				copy(content[int(offset)%len(content):], change)
			}
			if lost>>i&1 == 0 {
				set = p.Dialect().Append(set, p.Set(), p.Type(), content)
			}
		}
		s := &shelf{T: t, tree: tree, dir: t.TempDir(), store: t.TempDir()}
		must(t, testtree.Write(s.dir, tree), os.WriteFile(s.set("set"), set, 0o600))
		s.spoil("d/b")

		_, _ = List(t.Context(), s.set("set"))
		r := Repairer{Base: s.dir, InPlace: true, Partial: true, MaxSize: 1 << 20}
		if _, err := r.Repair(t.Context(), s.set("set")); err == nil {
			_, err := r.Verify(t.Context(), s.set("set"))
			must(t, err)
		}
	})
}

// packetsOfASet protects a tree, and returns one copy of each packet.
func packetsOfASet(f *testing.F, tree fstest.MapFS) (packets []packetio.Packet) {
	f.Helper()
	dir := f.TempDir()
	if err := testtree.Write(dir, tree); err != nil {
		f.Fatal(err)
	}
	c := Creator{Base: dir, BlockSize: smallBlock, Redundancy: 0.5}
	created, err := c.Create(f.Context(), filepath.Join(f.TempDir(), "set.par3"), dir+"/.")
	if err != nil {
		f.Fatal(err)
	}
	seen := map[packetio.Ref]bool{}
	for _, name := range created.Written {
		content, err := os.ReadFile(name)
		if err != nil {
			f.Fatal(err)
		}
		for s := packetio.NewScanner(bytes.NewReader(content)); s.Scan(); {
			if p := s.Packet(); !seen[p.Ref()] {
				seen[p.Ref()] = true
				packets = append(packets, p.Clone())
			}
		}
	}
	return packets
}
