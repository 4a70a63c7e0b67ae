package par3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"math/rand/v2"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func Example() {
	ctx := context.Background()
	files := fstest.MapFS{"poem.txt": {Data: bytes.Repeat([]byte("no packet has to arrive\n"), 100)}}
	encoder, err := NewEncoder(ctx, files, Options{BlockSize: 400})
	if err != nil {
		log.Fatal(err)
	}
	// Not one Data packet is written: as many recovery blocks do as well.
	var stream bytes.Buffer
	if err := errors.Join(encoder.WriteIndex(&stream), encoder.WriteRecovery(ctx, &stream, 0, int(encoder.Blocks()))); err != nil {
		log.Fatal(err)
	}

	var decoder Decoder
	for s := packetio.NewScanner(&stream); s.Scan(); {
		decoder.Add(s.Packet())
	}
	entries, err := decoder.Decode(ctx)
	if err != nil {
		log.Fatal(err)
	}
	text, _ := io.ReadAll(entries[0].Content)
	fmt.Printf("%s: %d bytes, %q", entries[0].Path, len(text), text[:23])
	// Output: poem.txt: 2400 bytes, "no packet has to arrive"
}

func asFS(entries []Entry) fstest.MapFS {
	tree := fstest.MapFS{}
	for _, e := range entries {
		tree[e.Path] = &fstest.MapFile{Mode: e.Mode, ModTime: e.ModTime, Data: []byte(e.Target)}
		if e.Content != nil {
			tree[e.Path].Data, _ = io.ReadAll(e.Content)
		}
	}
	return tree
}

// sequentialFS hides ReadAt, as a ZIP file does.
type sequentialFS struct{ fstest.MapFS }

func (s sequentialFS) Open(name string) (fs.File, error) {
	f, err := s.MapFS.Open(name)
	return struct{ fs.File }{f}, err
}

func TestExactlyEnoughBlocksSuffice(t *testing.T) {
	tree := testtree.Small(60)
	tree["large"] = testtree.File(1, 100_001)
	for seed, o := range []Options{
		{}, {Code: "cauchy"}, {BlockSize: 64}, {BlockSize: 14}, {BlockSize: 1 << 20},
		{Dialect: packetio.Draft2021}, {Dialect: packetio.Draft2021, Code: "fft"}, {Dialect: packetio.Draft2021, BlockSize: 4},
	} {
		t.Run(fmt.Sprintf("%+v", o), func(t *testing.T) {
			e, err := NewEncoder(t.Context(), []fs.FS{tree, sequentialFS{tree}}[seed%2], o)
			if err != nil {
				t.Fatal(err)
			}
			rows := min(20, int(e.Blocks()))
			var stream bytes.Buffer
			if err := errors.Join(e.WriteIndex(&stream), e.WriteData(t.Context(), &stream), e.WriteRecovery(t.Context(), &stream, 100, rows)); err != nil {
				t.Fatal(err)
			}
			// Each cohort loses as many blocks as it has rows, and one packet comes late.
			var (
				d    Decoder
				late packetio.Packet
				lost = map[uint64]bool{}
			)
			for _, input := range rand.New(rand.NewPCG(uint64(seed), 0)).Perm(int(e.Blocks()) / e.Cohorts())[:rows] {
				for cohort := range e.Cohorts() {
					lost[uint64(input*e.Cohorts()+cohort)] = true
				}
			}
			for s := packetio.NewScanner(&stream); s.Scan(); {
				p := s.Packet()
				if data, _ := body.ParseData(p); p.Type() == body.TypeRecovery && late.Bytes() == nil {
					late = p.Clone()
				} else if p.Type() != body.TypeData || !lost[data.Index] {
					d.Add(p)
				}
			}
			if _, err := d.Decode(t.Context()); !errors.Is(err, ErrIncomplete) {
				t.Fatalf("one block short: %v", err)
			}
			d.Add(late)
			entries, err := d.Decode(t.Context())
			if err := errors.Join(err, testtree.Diff(tree, asFS(entries))); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestWrongBlockIsNeverAFile(t *testing.T) {
	e, err := NewEncoder(t.Context(), fstest.MapFS{"a": testtree.File(1, 1000)}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	var stream bytes.Buffer
	if err := e.WriteIndex(&stream); err != nil {
		t.Fatal(err)
	}
	var forged packetio.Builder
	e.set.Data()(&forged, 0, []byte("something else"))
	var d Decoder
	for _, p := range packetio.ParseAll(nil, [][]byte{stream.Bytes(), forged.Bytes()}, packetio.Standard) {
		d.Add(p)
	}
	if entries, err := d.Decode(t.Context()); err == nil || errors.Is(err, ErrIncomplete) {
		t.Errorf("got %v, %v; want a mismatch", entries, err)
	}
}
