package transfer

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/ticket"
)

const (
	// ProvenBlocks is more blocks than junk would bother to send.
	ProvenBlocks = 64
	// worthKeeping is the least part of a transfer that is worth its bookkeeping.
	worthKeeping = 1000
	// blocksPerByte is how many blocks a byte of memory keeps track of, at the worst.
	blocksPerByte = 2
)

// Weight is about what the claim can cost in memory, once it is admitted.
func (c Claim) Weight() int64 { return int64(min(c.Blocks, inputset.MaxBlocks) / blocksPerByte) }

// Weight is about the memory that a collecting transfer takes on its word alone: its
// description, and until it has brought blocks, their bitmaps.
func (t *Transfer) Weight() int64 {
	c := t.collection
	weight := int64(c.description.heardSize + c.description.indexSize())
	if t.WasStaged || t.BlocksHeard() >= ProvenBlocks || c.Data() == nil {
		return weight
	}
	weight += c.claim.Weight()
	if index := c.decoderOf(c.indexSet()); index != nil {
		weight += index.Blocks / blocksPerByte
	}
	return weight
}

// IsMostlyClaim reports whether what is staged is not worth its bookkeeping.
func (c *Collection) IsMostlyClaim() bool {
	if c.Data() == nil {
		return !c.isParked
	}
	needed, _ := c.Data().Deficit()
	held := c.Data().Blocks - needed
	return held < ProvenBlocks && held*worthKeeping < c.Data().Blocks
}

func (c *Collection) progress() (done, total int64) {
	data := c.Data()
	if data == nil {
		return 0, 0
	}
	needed, _ := data.Deficit()
	return data.Size() - needed*int64(data.BlockSize), data.Size()
}

// Complete returns the event for a collection whose files are all whole.
func (c *Collection) Complete() report.Complete {
	e := report.Complete{Set: c.Data().ID, Name: c.claim.Label, Blocks: c.Data().Blocks, BlocksRepaired: c.repaired}
	e.Files, e.Bytes = c.Tree().Totals()
	for _, file := range c.Tree().Files() {
		if file.Mode != body.NoMode && file.Mode&0o111 != 0 {
			e.Executables++
		}
	}
	used := float64(c.rowsNeeded*c.Data().Cohorts) / float64(max(c.claim.Recovery, 1))
	e.Margin = max(1-used, 0)
	return e
}

// Incomplete returns the event for a transfer of which nothing was staged.
func (c Claim) Incomplete() report.Incomplete {
	blocks := int64(min(c.Blocks, inputset.MaxBlocks))
	return report.Incomplete{
		Set:           c.Packet.Set(),
		Name:          c.Label,
		Blocks:        blocks,
		BlocksMissing: blocks,
		TopUp:         1,
		IndexMissing:  true,
		Bundled:       c.Bundle != body.NoBundle,
		Mirror:        c.Bundle.IsForMirror(),
	}
}

// Incomplete returns the event for a collection that is short.
func (c *Collection) Incomplete() report.Incomplete {
	e := c.claim.Incomplete()
	e.Creator = string(c.Catalog().Creator.Body())
	e.IndexMissing = c.Tree() == nil || c.LacksSignature()
	if c.Data() != nil {
		e.BlocksMissing, e.TopUp = c.Data().Shortfall()
	}
	if index := c.decoderOf(c.indexSet()); index != nil && c.Tree() == nil {
		needed, _ := index.Deficit()
		e.BlocksMissing += needed
	}
	return e
}

// Ticket orders what the collection lacks. There is none where the sender
// cannot make the set again, as in a series.
func (c *Collection) Ticket() string {
	data := c.Data()
	if data == nil || c.claim.InSeries() || c.claim.IsUnique {
		return ""
	}
	_, rows := data.Deficit()
	planned := min(c.claim.Recovery/uint64(data.Cohorts), uint64(data.Rows))
	first, free := data.FreeRows(int(planned))
	if free < rows {
		first = data.Rows
	}
	t := ticket.Ticket{
		Dialect:   data.Dialect,
		Code:      data.Code,
		BlockSize: data.BlockSize,
		FirstRow:  first,
		Rows:      rows,
		Set:       ticket.Mark(data.ID),
	}
	if data.Blocks == 0 {
		t.Code = codec.FFT
	}
	return t.String()
}
