package archive

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

// One packet in a set's files is changed and stays well-formed, and some of the files are lost.
// The upkeep may fail, but it leaves the data alone, and what it calls whole must verify.
func FuzzUpkeep(f *testing.F) {
	tree := fstest.MapFS{"a": testtree.File(1, 1100), "b": testtree.File(2, 600)}
	dir := f.TempDir()
	if err := testtree.Write(dir, tree); err != nil {
		f.Fatal(err)
	}
	c := Creator{Base: dir, BlockSize: smallBlock, Redundancy: 0.5, Volumes: 2, Data: true}
	created, err := c.Create(f.Context(), filepath.Join(f.TempDir(), "set.par3"), dir+"/.")
	if err != nil {
		f.Fatal(err)
	}
	const matrixInManifest = 1 + 8 + 1 // after the version, the offset and an empty suffix
	f.Add(uint8(1), uint8(0), uint16(0), []byte{1})
	f.Add(uint8(2), uint8(1), uint16(matrixInManifest), []byte{1})
	f.Add(uint8(0b1001000), uint8(1), uint16(56), []byte("0")) // one file has another Root
	f.Fuzz(func(t *testing.T, lost, fromEnd uint8, offset uint16, change []byte) {
		s := &shelf{T: t, tree: tree, dir: dir, store: t.TempDir()}
		for i, path := range created.Written {
			if lost>>i&1 == 0 {
				putOrRemove(t, filepath.Join(s.store, filepath.Base(path)), withChangedPacket(s.read(path), fromEnd, offset, change))
			}
		}
		r := Repairer{Base: dir, Renew: true, Strict: true, MaxSize: 1 << 20}
		if reports, _ := r.Verify(t.Context(), s.set("set")); len(reports) != 1 || reports[0].Err != nil {
			return // the set is now one of other files
		}
		if _, err := r.Repair(t.Context(), s.set("set")); err == nil {
			_, err := r.Verify(t.Context(), s.set("set"))
			must(t, err)
		}
		_, _ = (&Extender{Base: dir, Redundancy: 1}).Extend(t.Context(), s.set("set"))
		must(t, testtree.Diff(tree, os.DirFS(dir)))
	})
}

func TestMatrixCannotAskForEndlessRows(t *testing.T) {
	const thirdByteOfRows = 18
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Code = "sparse"
		must(s.T, os.Remove(s.create(c, "set").Written[0]))
		var forged []byte
		for packets := packetio.NewScanner(bytes.NewReader(s.read(s.set("set")))); packets.Scan(); {
			p := packets.Packet()
			content := bytes.Clone(p.Body())
			if body.IsMatrix(p.Type()) {
				content[thirdByteOfRows] = 2
			}
			if p.Type() != body.TypeManifest {
				forged = p.Dialect().Append(forged, p.Set(), p.Type(), content)
			}
		}
		name := filepath.Join(s.TempDir(), "forged.par3")
		putOrRemove(s.T, name, forged)
		_, err := (&Repairer{Base: s.dir, Renew: true}).Repair(s.Context(), name)
		if err == nil || !strings.Contains(err.Error(), "out of all proportion") {
			s.Errorf("got %v", err)
		}
	})
}

// withChangedPacket changes the body of one packet, which is counted from the file's end.
func withChangedPacket(file []byte, fromEnd uint8, offset uint16, change []byte) (changed []byte) {
	count := len(packetEnds(file))
	packets := packetio.NewScanner(bytes.NewReader(file))
	for left := count - 1; packets.Scan(); left-- {
		p := packets.Packet()
		content := bytes.Clone(p.Body())
		if left == int(fromEnd)%count {
			copy(content[int(offset)%len(content):], change)
		}
		changed = p.Dialect().Append(changed, p.Set(), p.Type(), content)
	}
	return changed
}
