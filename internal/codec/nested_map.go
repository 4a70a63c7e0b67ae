package codec

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// mappedBlockSize is small, so that a lost packet spoils little else, and a recovery
	// block fits in a fragment of a disk.
	mappedBlockSize = 1 << 10
	// leastMappedRun keeps a map at a small fraction of its index.
	leastMappedRun = 2 << 10
)

// IsMapped reports whether a mapped index holds the packets of a type. The others are
// few and small, and must be repeated.
func IsMapped(t packetio.Type) bool {
	switch t {
	case body.TypeCreator, body.TypeStart, body.TypeIndex:
		return false
	}
	return inputset.Describes(t) && !body.IsMatrix(t)
}

func byMapKey(a, b packetio.Packet) int { return cmp.Compare(body.MapKey(a), body.MapKey(b)) }

// NestMapped is like [Nest] for some packets of one set that are also stored as they are.
// Its Vitals end in a map, with which those that survive stand in for the nested set's
// Data packets. It sorts the packets.
func NestMapped(ctx context.Context, packets []packetio.Packet) (*Nested, error) {
	slices.SortFunc(packets, byMapKey)
	size := 0
	for _, p := range packets {
		size += len(p.Bytes())
	}
	blocks := ceilDiv(int64(size), mappedBlockSize)
	content := make([]byte, 0, blocks*mappedBlockSize)

	// The number of runs depends on the size alone, so that a set can be measured before it is made.
	m := make(body.Map, min(size/leastMappedRun+1, body.MaxRuns))
	share := size/len(m) + 1
	last := 0
	for _, p := range packets {
		for last < len(content)/share {
			last++
			m[last].FirstKey = body.MapKey(p)
		}
		m[last].Length += uint64(len(p.Bytes()))
		content = append(content, p.Bytes()...)
	}
	for i := last + 1; i < len(m); i++ {
		m[i].FirstKey = math.MaxUint64
	}

	outer := &Set{Dialect: packets[0].Dialect(), ID: packets[0].Set(), BlockSize: mappedBlockSize}
	nested, err := Nest(ctx, outer, content, blocks)
	if err != nil {
		return nil, err
	}
	nested.Vitals = nested.Dialect.Append(nested.Vitals, nested.ID, body.TypeMap, m.Encode())
	return nested, nil
}

// Survivors are the packets of a mapped index that a catalog has.
type Survivors []survivingRun

type survivingRun struct {
	packets     []packetio.Packet
	has, length uint64 // in bytes
}

// FindSurvivors deals a catalog's own packets to the runs of a map.
func FindSurvivors(m body.Map, c *inputset.Catalog) Survivors {
	runs := make(Survivors, len(m))
	for i := range m {
		runs[i].length = m[i].Length
	}
	for p := range c.All() {
		if p.Set() != c.ID || !IsMapped(p.Type()) {
			continue
		}
		key := body.MapKey(p)
		run := &runs[sort.Search(len(m), func(i int) bool { return m[i].FirstKey > key })-1]
		run.packets = append(run.packets, p)
		run.has += uint64(len(p.Bytes()))
	}
	return runs
}

// Lack reports whether a packet is lost.
func (s Survivors) Lack() bool {
	return slices.ContainsFunc(s, func(run survivingRun) bool { return run.has < run.length })
}

// Reuse gives the attached Decoder the blocks that lie in whole runs. Call it before
// the Decoder gets any packet.
func (x *NestedIndex) Reuse(s Survivors) error {
	d := x.decoder
	size := int64(d.BlockSize)
	var offset, next int64 // next is the first block that is neither marked nor known to be spoiled
	for _, run := range s {
		if run.has != run.length {
			offset += int64(run.length)
			next = ceilDiv(offset, size)
			continue
		}
		slices.SortFunc(run.packets, byMapKey)
		for _, p := range run.packets {
			if _, err := d.blocks.WriteAt(p.Bytes(), offset); err != nil {
				return err
			}
			offset += int64(len(p.Bytes()))
		}
		for ; next < min(offset/size, d.Blocks); next++ {
			d.Mark(next)
		}
	}
	if next < min(ceilDiv(offset, size), d.Blocks) { // zeros fill the last block
		d.Mark(next)
	}
	return nil
}
