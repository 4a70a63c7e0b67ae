package bundle

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/units"
)

// Limits bound what a manifest may expand to.
type Limits struct {
	limits.Limits
	Memory int64 // for the manifest itself
}

// A MemoryError reports a manifest that would take more memory than is allowed.
type MemoryError struct{ Needed, Limit int64 }

func (e *MemoryError) Error() string {
	return fmt.Sprintf("its list of files takes at least %s of memory, and the limit is %s", units.Size(e.Needed), units.Size(e.Limit))
}

// These are about the bytes that a parsed manifest takes for each, beside its texts.
const (
	itemCost = 160
	runCost  = 24
	pathCost = 16
)

// Parse reads a manifest. All its paths lead down from the top, and its runs add up to
// their files and refer only to what can be there.
func Parse(encoded []byte, l Limits) (*Manifest, error) {
	p := &parser{FieldReader: ReadFields(encoded), limits: l, manifest: new(Manifest), spent: int64(len(encoded))}
	p.header()
	if len(p.rest) > 0 {
		p.decompress()
		p.lists()
	}
	if err := p.Finish(); err != nil {
		return nil, err
	}
	m := p.manifest
	if m.Kind != Update {
		if err := CheckTree(m.AllEntries()); err != nil {
			return nil, err
		}
	}
	files, bytes := m.Totals()
	return m, l.CheckEntries(int64(len(m.Items)), files, bytes)
}

type parser struct {
	*FieldReader
	limits   Limits
	manifest *Manifest
	spent    int64 // of the memory
}

// spend reports whether there is memory for so many things, and otherwise fails.
func (p *parser) spend(count, each int64) (ok bool) {
	p.spent += count * each
	if limit := min(p.limits.Memory, math.MaxInt); p.spent > limit {
		p.Fail(&MemoryError{Needed: p.spent, Limit: limit})
	}
	return p.Err() == nil
}

func (p *parser) header() {
	const mostVersions = 1024
	m := p.manifest
	if version := p.Uint(math.MaxUint8); version > formatVersion {
		p.Fail(fmt.Errorf("%w: manifest version %d", body.ErrTooNew, version))
	}
	m.Kind = Kind(p.Uint(math.MaxUint8))
	if m.Kind < Plain || m.Kind > Query {
		p.Fail(fmt.Errorf("%w: a bundle of kind %d", body.ErrTooNew, m.Kind))
	}
	if m.Kind != Plain {
		p.Bytes(m.Mirror[:])
	}
	if m.Kind == Update || m.Kind == Full {
		m.To = p.Version()
		p.Require(m.To.Number > 0)
	}
	if m.Kind == Update {
		for range p.Uint(mostVersions) {
			var tree fingerprint.Sum
			p.Bytes(tree[:])
			m.From = append(m.From, tree)
		}
	}
}

// decompress replaces the rest by the lists that it holds.
func (p *parser) decompress() {
	const copies = 2 // the lists, and the texts that are taken from them
	size := p.Size()
	if ok := p.spend(size, copies); !ok {
		return
	}
	stream, err := decompressing(bytes.NewReader(p.rest))
	if err != nil {
		p.Fail(err)
		return
	}
	defer stream.Close()
	p.rest = make([]byte, size)
	_, err = io.ReadFull(stream, p.rest)
	p.Require(err == nil)
	_, err = stream.Read(make([]byte, 1))
	p.Require(errors.Is(err, io.EOF))
}

func (p *parser) lists() {
	m := p.manifest
	m.Removed = p.paths()
	m.Held = p.paths()
	p.Require(m.Kind == Update || len(m.Removed) == 0 && len(m.Held) == 0)
	for i := 1; i < len(m.Removed); i++ {
		p.requireOrder(m.Removed[i-1], m.Removed[i])
	}

	count := p.Count(LeastEntryBytes)
	if count > inputset.MaxEntries {
		p.Fail(inputset.ErrTooManyEntries)
	}
	if ok := p.spend(int64(count), itemCost); !ok {
		return
	}
	m.Items = make([]Item, 0, count)
	for len(m.Items) < count && p.Err() == nil {
		p.item()
	}
}

func (p *parser) requireOrder(before, after string) {
	if ComparePaths(before, after) >= 0 {
		p.Fail(errOrder)
	}
}

func (p *parser) paths() (paths []string) {
	const leastPathBytes = 2
	count := p.Count(leastPathBytes)
	p.spend(int64(count), pathCost)
	for len(paths) < count && p.Err() == nil {
		paths = append(paths, p.Path())
	}
	return paths
}

func (p *parser) item() {
	m := p.manifest
	item := Item{Entry: p.Entry()}
	item.Turn = uint8(p.Uint(math.MaxUint8))
	if n := len(m.Items); n > 0 {
		p.requireOrder(m.Items[n-1].Path, item.Path)
	}
	if item.IsFile() {
		item.Runs = p.runs(item.Size)
	}
	m.Items = append(m.Items, item)
}

var errRuns = errors.New("the parts of a file do not add up, or refer to nothing")

func (p *parser) runs(size int64) []Run {
	count := p.Count(1)
	if ok := p.spend(int64(count), runCost); !ok || count == 0 && size == 0 {
		return nil
	}
	runs := make([]Run, count)
	var done int64
	for i := range runs {
		run := p.run()
		if run.Length == 0 || run.Length > size-done || !p.canReach(run, done) {
			p.Fail(errRuns)
			return nil
		}
		runs[i] = run
		done += run.Length
	}
	if done != size {
		p.Fail(errRuns)
	}
	return runs
}

func (p *parser) run() (run Run) {
	first := p.Uint(math.MaxUint64)
	run.Length = int64(first >> sourceBits)
	run.From = Source(first & (1<<sourceBits - 1))
	if run.From.isFile() {
		run.File = int32(p.Uint(math.MaxInt32))
		run.Offset = p.Size()
	}
	return run
}

// canReach is for a run of the next item, which has so many bytes before it.
func (p *parser) canReach(run Run, done int64) bool {
	m := p.manifest
	switch file, end := int(run.File), run.Offset+run.Length; {
	case run.From == Held:
		return file < len(m.Held)
	case run.From != Earlier:
		return true
	case file == len(m.Items):
		return end <= done
	default:
		return file < len(m.Items) && end <= m.Items[file].Size
	}
}
