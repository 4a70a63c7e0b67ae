package inputset

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// treeOfOne reads a set of one file, in blocks of 100 bytes.
func treeOfOne(dialect packetio.Dialect, file body.File, checks []byte) (*Tree, error) {
	packet := dialect.New(packetio.SetID{}, body.TypeFile, file.Encode(dialect, 100))
	root := body.Root{Blocks: 3, Listing: body.Listing{Children: []packetio.Ref{packet.Ref()}}}
	c := NewCatalog(packet)
	c.Add(packet)
	c.Add(dialect.New(packetio.SetID{}, body.TypeStart, body.Start{BlockSize: 100, Generator: []byte{0x1d}}.Encode(dialect)))
	c.Add(dialect.New(packetio.SetID{}, body.TypeRoot, root.Encode(dialect)))
	c.Add(dialect.New(packetio.SetID{}, body.TypeExternal, body.External{Checks: checks}.Encode()))
	return c.Tree()
}

func TestFileWithoutAHashIsVerifiedByItsParts(t *testing.T) {
	for _, size := range []int{200, 210, 250} { // no tail, an inline one, and one in a block
		content := bytes.Repeat([]byte("abcdefg"), size)[:size]
		chunk := body.Chunk{Length: uint64(size), Tail: body.Tail{Block: 2}}
		chunk.Tail.Describe(d, content[200:])
		file := body.File{Name: "a", Chunks: []body.Chunk{chunk}}
		first := body.AppendCheck(nil, d, content[:100])
		if _, err := treeOfOne(d, file, first); err == nil || !strings.Contains(err.Error(), "no hash") {
			t.Errorf("with a checksum missing: %v", err)
		}
		tree, err := treeOfOne(d, file, body.AppendCheck(first, d, content[100:200]))
		if err != nil {
			t.Fatal(err)
		}
		var copied bytes.Buffer
		err = tree.NewChecker().Copy(t.Context(), &copied, &tree.Entries[0], bytes.NewReader(content))
		if err != nil || !bytes.Equal(copied.Bytes(), content) {
			t.Errorf("%d right bytes: %v", size, err)
		}
		for at := range content {
			wrong := bytes.Clone(content)
			wrong[at]++
			if err := tree.NewChecker().Verify(t.Context(), &tree.Entries[0], bytes.NewReader(wrong)); !errors.Is(err, ErrMismatch) {
				t.Fatalf("byte %d of %d is wrong: %v", at, size, err)
			}
		}
	}
}

func TestEmptyChunkOfTheDraft(t *testing.T) {
	const draft = packetio.Draft2021
	for _, chunk := range []body.Chunk{{}, {Hash: body.Hashes(draft).Sum(nil)}} {
		tree, err := treeOfOne(draft, body.File{Name: "a", Chunks: []body.Chunk{chunk}}, nil)
		if err != nil {
			t.Fatal(err)
		}
		e := &tree.Entries[0]
		if err := tree.NewChecker().Verify(t.Context(), e, strings.NewReader("")); err != nil || e.Unprotected() {
			t.Errorf("got %+v, %v", e, err)
		}
	}
}
