package packets

import (
	"bytes"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func TestPlainPackets(t *testing.T) {
	const blockSize, blocks = 256, 30_000
	d := packetio.Standard
	set, err := codec.NewSet(d, [16]byte{}, blockSize, codec.IndexShape(blocks), nil)
	if err != nil {
		t.Fatal(err)
	}
	content := testtree.Bytes(1, blocks*blockSize)
	packet := func(kind packetio.Type, size int) []byte { return d.New(set.ID, kind, make([]byte, size)).Bytes() }
	for name, test := range map[string]struct {
		commentSize, comments, roots int
	}{
		"an optional packet comes twice":                   {commentSize: 10, comments: 2, roots: 1},
		"one that receivers pass over withholds the index": {commentSize: link.MaxMTU},
	} {
		t.Run(name, func(t *testing.T) {
			plain := Plain{
				Set:         set,
				Index:       slices.Concat(packet(body.TypeComment, test.commentSize), packet(body.TypeRoot, 2*link.MaxMTU)),
				IndexVitals: packet(body.TypeIndex, 25),
			}
			var stream []byte
			err := plain.Write(t.Context(), InMemory(bytes.NewReader(content)), func(whole []byte) error {
				stream = append(stream, whole...)
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}
			if off := plain.Size() - int64(len(stream)); off < 0 || off > int64(len(plain.vitals())) {
				t.Errorf("%d bytes were written, and %d planned", len(stream), plain.Size())
			}
			var checked int
			counts := map[packetio.Type]int{}
			for s := packetio.NewScanner(bytes.NewReader(stream)); s.Scan(); {
				counts[s.Packet().Type()]++
				if s.Packet().Type() != body.TypeExternal {
					continue
				}
				external, _ := body.ParseExternal(s.Packet()) // a malformed one leaves blocks unchecked
				for i, check := range slices.Collect(slices.Chunk(external.Checks, body.CheckSize(d))) {
					block := content[(int(external.First)+i)*blockSize:][:blockSize]
					if bytes.Equal(check, body.AppendCheck(nil, d, block)) {
						checked++
					}
				}
			}
			if checked != blocks {
				t.Errorf("%d of %d blocks have their checksums", checked, blocks)
			}
			if counts[body.TypeComment] != test.comments || counts[body.TypeRoot] != test.roots || counts[body.TypeIndex] < 3 {
				t.Errorf("the packets are %v", counts)
			}
		})
	}
}
