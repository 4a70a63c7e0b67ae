package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

const sweptBlock = 256

func layOut(t *testing.T, tree fstest.MapFS, d packetio.Dialect) *Source {
	t.Helper()
	files, err := ScanFS(t.Context(), tree)
	if err != nil {
		t.Fatal(err)
	}
	return files.Lay(d, sweptBlock)
}

func TestASweepDescribesFilesAsHashDoes(t *testing.T) {
	tree := fstest.MapFS{}
	for i, size := range []int{0, 1, 39, 40, 0, 255, 256, 257, 295, 296, 20_000, 100, 100, 100, 256 * 70, 256*70 + 3, 7, 0} {
		tree[fmt.Sprintf("dir%d/%02d", i/5, i)] = testtree.File(i, size)
	}
	for _, d := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		plain := layOut(t, tree, d)
		wantDigests, err := plain.HashAndDigest(t.Context(), 0)
		if err != nil {
			t.Fatal(err)
		}
		size := plain.Tree.Blocks * sweptBlock
		for _, readBy := range []int64{0, size / 2 / sweptBlock * sweptBlock, size} { // a hurry reads the rest
			swept := layOut(t, tree, d)
			var used bytes.Buffer
			sweep := swept.NewSweep(true, func(p []byte, _ int64) error {
				used.Write(p)
				return nil
			})
			for range 2 { // the second reader is behind, and moves nothing
				reader := sweep.Blocks()
				_, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, io.NewSectionReader(reader, 0, readBy), make([]byte, 3*sweptBlock))
				if err := errors.Join(err, reader.Close()); err != nil {
					t.Fatal(err)
				}
			}
			digests, err := sweep.Finish(t.Context(), closedChannel())
			if err != nil || !slices.Equal(digests, wantDigests) || !reflect.DeepEqual(swept.Tree, plain.Tree) {
				t.Errorf("%v, %d bytes read: the description differs, or %v", d, readBy, err)
			}
			if want, _ := io.ReadAll(io.NewSectionReader(plain.Blocks(), 0, size)); !bytes.Equal(used.Bytes(), want) {
				t.Errorf("%v, %d bytes read: it passed on other blocks", d, readBy)
			}
		}
	}
}

func closedChannel() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}

func TestASweepNoticesAFileThatChanges(t *testing.T) {
	name := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(name, testtree.Bytes(1, 100*sweptBlock), 0o600); err != nil {
		t.Fatal(err)
	}
	files, err := ScanFS(t.Context(), os.DirFS(filepath.Dir(name)))
	if err != nil {
		t.Fatal(err)
	}
	sweep := files.Lay(packetio.Standard, sweptBlock).NewSweep(false, func([]byte, int64) error { return nil })
	if _, err := sweep.Blocks().ReadAt(make([]byte, sweptBlock), 0); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(name, testtree.Bytes(2, 101*sweptBlock), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := sweep.Finish(t.Context(), closedChannel()); !errors.Is(err, ErrChanged) {
		t.Errorf("got %v", err)
	}
}
