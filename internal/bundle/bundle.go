package bundle

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/source"
)

// The files of a bundle's transfer. One without new bytes has no frames.
const (
	FramesName   = "par3cast.frames"
	ManifestName = "par3cast.manifest"
)

// A Bundle is ready to be sent.
type Bundle struct {
	// Files are those of its transfer, whose set ID goes by their content.
	Files *source.Files
	spool *spool
}

func newBundle(packed *source.Files, cargo source.Cargo, manifest []byte, frames *spool) *Bundle {
	var parts []source.Part
	if frames.size > 0 {
		parts = append(parts, source.Part{Name: FramesName, Content: io.NewSectionReader(frames.store, 0, frames.size)})
	}
	parts = append(parts, source.Part{Name: ManifestName, Content: io.NewSectionReader(bytes.NewReader(manifest), 0, int64(len(manifest)))})
	_, _ = frames.hasher.Write(manifest)
	sum := frames.hasher.Finish()
	version := int64(binary.LittleEndian.Uint64(sum[:]))
	return &Bundle{Files: packed.PackedInto(parts, version, cargo), spool: frames}
}

// Discard frees the spool, when the bundle has been sent.
func (b *Bundle) Discard() { b.spool.discard() }

// Pack makes a plain bundle of all that a scan has found, in about so much memory.
func Pack(ctx context.Context, files *source.Files, memory int64) (*Bundle, error) {
	return packAll(ctx, files, NewPacker(files, plainGrain, memory))
}

// A Press makes one bundle after another, beside a send that is under way. It uses its buffers
// again, and leaves the send a core, or its pace would suffer. The zero value is ready.
type Press struct{ idle []*frame }

// Pack is like the function. Only one call may run at a time.
func (s *Press) Pack(ctx context.Context, files *source.Files, memory int64) (*Bundle, error) {
	const busy = 2 // the send's core, and the one that reads the files
	p := NewPacker(files, plainGrain, memory)
	frames := p.frames
	frames.atOnce = min(frames.atOnce, max(parallel.Workers(0)-busy, 0))
	frames.idle = s.idle
	defer func() { s.idle = frames.idle }()
	return packAll(ctx, files, p)
}

func packAll(ctx context.Context, files *source.Files, p *Packer) (*Bundle, error) {
	tree := &inputset.Tree{Entries: files.Entries()}
	for i := range tree.Entries {
		if _, err := p.Add(ctx, i, &Item{Entry: EntryOf(tree, i)}, Predecessor{}); err != nil {
			p.Discard()
			return nil, err
		}
	}
	return p.Finish(Header{Kind: Plain}, nil)
}

// Ask makes the bundle that asks receivers for their version of a mirror.
func Ask(mirror MirrorID, label string) *Bundle {
	m := Manifest{Header: Header{Kind: Query, Mirror: mirror}}
	return newBundle(&source.Files{Label: label}, source.Cargo{Kind: Query.Announced()}, m.Encode(), newSpool(0))
}
