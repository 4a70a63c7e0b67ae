package inputset

import (
	"context"
	"io"

	"github.com/par3cast/par3cast/internal/body"
)

// A Describer fills in a file's hashes and tails from its content.
type Describer struct {
	checker *Checker
	entry   *Entry
	lead    []byte

	// These serve Write.
	chunk int
	taken uint64 // of that chunk
	tail  []byte
}

// Begin starts on a file. The Checker has no other use until End.
func (c *Checker) Begin(e *Entry) *Describer {
	c.begin()
	d := &c.describer
	*d = Describer{checker: c, entry: e, lead: d.lead[:0], tail: d.tail[:0]}
	return d
}

// Describe reads a file that [Lay] placed, and fills in its hashes and tails.
func (c *Checker) Describe(ctx context.Context, e *Entry, content io.Reader) error {
	d := c.Begin(e)
	for _, chunk := range e.Chunks {
		if err := c.pieces.Each(ctx, content, chunk.Length, writeTo(d)); err != nil {
			return err
		}
	}
	d.End()
	return nil
}

// Write takes the next bytes of a file that has its chunks. It never fails.
func (d *Describer) Write(p []byte) (int, error) {
	blockSize := uint64(d.checker.tree.BlockSize)
	for rest := p; len(rest) > 0; {
		chunk := &d.entry.Chunks[d.chunk]
		piece := rest[:min(uint64(len(rest)), chunk.Length-d.taken)]
		rest = rest[len(piece):]
		d.Add(piece)

		tailStart := chunk.Length - chunk.Length%blockSize
		untilTail := tailStart - min(d.taken, tailStart)
		d.tail = append(d.tail, piece[min(untilTail, uint64(len(piece))):]...)
		d.taken += uint64(len(piece))
		if d.taken == chunk.Length {
			d.EndChunk(chunk, d.tail)
			d.chunk++
			d.taken = 0
			d.tail = d.tail[:0]
		}
	}
	return len(p), nil
}

// Add is Write for a caller that makes the chunks as it goes, and ends each.
func (d *Describer) Add(p []byte) {
	d.lead = append(d.lead, p[:min(len(p), body.LeadSize-len(d.lead))]...)
	d.checker.add(p)
}

// EndChunk completes a chunk that has all been added. It takes its tail again.
func (d *Describer) EndChunk(chunk *body.Chunk, tail []byte) {
	dialect := d.checker.tree.Dialect
	if len(tail) > 0 {
		chunk.Tail.Describe(dialect, tail)
	}
	if body.HashesChunks(dialect) {
		chunk.Hash = d.checker.hasher.Finish()
	}
}

// End completes the file.
func (d *Describer) End() {
	d.entry.Lead = body.Lead(d.checker.tree.Dialect, d.lead)
	d.entry.Hash = d.checker.finish(d.entry)
}
