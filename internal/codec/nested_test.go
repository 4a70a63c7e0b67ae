package codec

import (
	"bytes"
	"errors"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

func TestNestedIndexFromNothingToUnpacked(t *testing.T) {
	const blockSize, blocks = 256, 3
	ctx, budget := t.Context(), Budget{Memory: 1 << 20}
	expect := func(step string, got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Fatalf("%s: got %v, want %v", step, got, want)
		}
	}
	parse := func(stream []byte) []packetio.Packet {
		return packetio.ParseAll(nil, [][]byte{stream}, packetio.Standard)
	}
	outer, err := NewSet(packetio.Standard, [16]byte{}, blockSize, IndexShape(1), nil)
	expect("NewSet", err, nil)
	comment := outer.Dialect.New(outer.ID, body.TypeComment, bytes.Repeat([]byte("text"), 150))
	nested, err := Nest(ctx, outer, bytes.Clone(comment.Bytes()), blocks)
	expect("Nest", err, nil)
	vitals := parse(nested.Vitals)
	tie, err := body.ParseIndex(vitals[0])
	expect("ParseIndex", err, nil)

	x, catalog := NewNestedIndex(tie), inputset.NewCatalog(outer.Start)
	for _, p := range vitals { // the first is the outer set's, and must be passed over
		_, err := x.Open()
		expect("Open before the last packet", err, inputset.ErrIncomplete)
		x.Describe(p)
	}
	expect("Unpack without a decoder", x.Unpack(ctx, catalog, budget), inputset.ErrIncomplete)
	set, err := x.Open()
	expect("Open", err, nil)
	x.Attach(NewDecoder(set, new(Memory), new(Memory), State{}))
	expect("Unpack without blocks", x.Unpack(ctx, catalog, budget), inputset.ErrIncomplete)

	feed := func(blocks Selection, wrap Wrapper) {
		var stream bytes.Buffer
		expect("Write", blocks.Write(ctx, &stream, wrap), nil)
		for _, p := range parse(stream.Bytes()) {
			expect("Add", x.Decoder().Add(p), nil)
		}
	}
	feed(nested.Range(new(Memory), 0, blocks), nested.Data())
	expect("Unpack of wrong blocks", x.Unpack(ctx, catalog, budget), inputset.ErrMismatch)

	rows := new(Memory)
	expect("Encode", nested.Encode(ctx, rows, nested.Content, 0, blocks, budget), nil)
	feed(nested.Range(rows, 0, blocks), nested.Recovery(nested.Root))
	expect("Unpack from rows alone", x.Unpack(ctx, catalog, budget), nil)
	if catalog.Lookup(comment.Ref()).Bytes() == nil {
		t.Error("the outer catalog lacks the packet that was nested")
	}
}
