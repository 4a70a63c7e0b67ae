package sink

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
)

// An IncomingFile is the twin of the public one.
type IncomingFile struct {
	Set          packetio.SetID
	Name, Path   string
	Bytes        int64
	Mode         fs.FileMode
	ModTime      time.Time
	Hash, Signer string
	Content      io.Reader
}

// A Handler is the Output that gives each regular file to a function.
type Handler struct {
	onFile    func(IncomingFile) error
	include   glob.Set
	memory    *scratch.Allowance // for pipes
	emit      report.Emitter
	catalogue *Catalogue
	// handed has the entries that were given of the transfers which have not ended well.
	handed *bounded.Cache[packetio.SetID, *bitset.BitSet]
}

// NewHandler returns one that delivers what some patterns select, or everything.
func NewHandler(onFile func(IncomingFile) error, include glob.Set, memory *scratch.Allowance, emit report.Emitter) *Handler {
	const unfinished = 1024
	return &Handler{
		onFile:    onFile,
		include:   include,
		memory:    memory,
		emit:      emit,
		catalogue: NewCatalogue(),
		handed:    bounded.NewCache[packetio.SetID, *bitset.BitSet](unfinished),
	}
}

// Check implements Output.
func (*Handler) Check(body.Announcement) error { return nil }

// Put implements Sink.
func (h *Handler) Put(ctx context.Context, d Delivery) (Receipt, error) {
	if err := checkNames(d.Tree); err != nil {
		return Receipt{}, err
	}
	handed, isKnown := h.handed.Get(d.Set)
	if !isKnown {
		handed = new(bitset.BitSet)
	}
	h.handed.Put(d.Set, handed)

	ignored := ruledOut(d.Tree, h.include)
	receipt := Receipt{Omitted: h.noteOmissions(d, &ignored)}
	for i, e := range d.Tree.Files() {
		if ignored.Test(uint(i)) || h.catalogue.isInPlace(d, i) {
			receipt.LeftOut++
			receipt.LeftOutBytes += e.Size
			continue
		}
		if !d.Files.Has(i) || handed.Test(uint(i)) {
			continue
		}
		if err := h.handEntry(ctx, d, i); err != nil {
			return receipt, err
		}
		handed.Set(uint(i))
		h.catalogue.notePlaced(d, i)
	}
	if d.IsWhole() {
		h.handed.Delete(d.Set)
	}
	return receipt, nil
}

// checkNames spares the function the names that would lead it out of a directory.
func checkNames(tree *inputset.Tree) error {
	for i := range tree.Entries {
		if err := safefs.CheckName(tree.Entries[i].Name); err != nil {
			return UnfitError{fmt.Errorf("%q: %w", tree.Path(i), err)}
		}
	}
	return nil
}

func (h *Handler) noteOmissions(d Delivery, ignored *bitset.BitSet) (omitted string) {
	var links int64
	for i, e := range d.Tree.Entries {
		if e.Kind != inputset.File && e.Kind != inputset.Directory && !ignored.Test(uint(i)) {
			links++
		}
	}
	switch {
	case links > 0:
		omitted = fmt.Sprintf("%s of %q left out: only regular files are taken here", units.Count(links, "link"), d.Label)
		h.emit(report.Warning{Message: omitted})
	case ignored.Any():
		omitted = someUnwanted
	}
	return omitted
}

func (h *Handler) handEntry(ctx context.Context, d Delivery, entry int) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	content, err := d.Files.Open(entry)
	if err != nil {
		return err
	}
	defer content.Close()
	e := &d.Tree.Entries[entry]
	return h.hand(IncomingFile{
		Set:     d.Set,
		Name:    d.Label,
		Path:    d.Tree.Path(entry),
		Bytes:   e.Size,
		Mode:    e.FileMode().Perm(),
		ModTime: e.ModTime,
		Hash:    d.Files.Digest(entry).Hex(),
		Signer:  d.Signer,
		Content: content,
	})
}

func (h *Handler) hand(f IncomingFile) error {
	if err := h.onFile(f); err != nil {
		return fmt.Errorf("%q: %w", f.Path, err)
	}
	h.emit(report.File{Set: f.Set, Path: f.Path, Bytes: f.Bytes, Hash: f.Hash, Signer: f.Signer})
	return nil
}

// Stream implements Output.
func (h *Handler) Stream(run uint64) Stream {
	return &handledPipe{handler: h, run: run, spool: scratch.NewSpool(h.memory), digester: fingerprint.BLAKE3.New()}
}

// A handledPipe waits in a spool, and is handed over when it is whole.
type handledPipe struct {
	handler  *Handler
	run      uint64
	spool    *scratch.Spool
	size     int64
	digester fingerprint.Hasher
	signer   string
}

func (p *handledPipe) Put(_ context.Context, d Delivery) (Receipt, error) {
	if !d.IsWhole() {
		return Receipt{}, nil
	}
	if err := safefs.CheckName(d.Label); err != nil {
		return Receipt{}, UnfitError{fmt.Errorf("%q: %w", d.Label, err)}
	}
	added, err := p.add(d)
	if err != nil || d.Piece != body.LastPiece {
		return Receipt{Streamed: added}, err
	}
	digest := p.digester.FinishDigest()
	return Receipt{Streamed: added, Digest: digest}, p.handler.hand(IncomingFile{
		Set:     report.PipeID(p.run),
		Name:    d.Label,
		Path:    d.Label,
		Bytes:   p.size,
		Hash:    digest.Hex(),
		Signer:  p.signer,
		Content: io.NewSectionReader(p.spool, 0, p.size),
	})
}

func (p *handledPipe) add(d Delivery) (added int64, _ error) {
	piece, err := d.openOnlyFile()
	if err != nil {
		return 0, err
	}
	defer piece.Close()
	_, bytes := d.Tree.Totals()
	if err := p.spool.Reserve(p.size + bytes); err != nil {
		return 0, err
	}
	if d.Sequence == 0 {
		p.signer = d.Signer
	} else if p.signer != d.Signer {
		p.signer = ""
	}
	added, err = io.Copy(io.MultiWriter(io.NewOffsetWriter(p.spool, p.size), p.digester), piece)
	p.size += added
	return added, err
}

func (p *handledPipe) Close(bool) (string, error) {
	p.spool.Discard()
	return "", nil
}
