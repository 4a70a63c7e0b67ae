package volume

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"iter"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// A part of the index is large from largePart bytes on. The volumes of a set have,
// between them, at least so many plain copies of each part.
const (
	largePart        = 64 << 10
	smallPartCopies  = 3 // two might meet the same two blows, such as a file's front and its middle
	largeTreeCopies  = 2 // a reader who cannot use the index's recovery blocks needs every packet
	largeCheckCopies = 1 // a lost checksum costs only a recovery block
)

// Every file has vitalCopies of the vital packets, which may take up to mostVital
// bytes if the tree's packets are counted among them.
const (
	vitalCopies = 5
	mostVital   = 2 << 10
)

// An Index is the packets that describe a set, ready to be scattered through its files.
// The same packets give the same files, in whatever order they came.
type Index struct {
	vital  part // without these, no other packet is of use
	tree   part
	checks part
}

// A part is some packets of an index that are repeated equally often.
type part []packetio.Packet

func (p part) size() (size int64) {
	for _, packet := range p {
		size += int64(len(packet.Bytes()))
	}
	return size
}

// NewIndex takes the packets that describe a set, each once, as a catalog yields them.
// It passes over those that the set has inherited, and over ties to a nested index.
func NewIndex(set packetio.SetID, packets iter.Seq[packetio.Packet]) *Index {
	x := new(Index)
	for p := range packets {
		switch {
		case p.Set() != set || p.Type() == body.TypeIndex:
		case p.Type() == body.TypeExternal:
			x.checks = append(x.checks, p)
		case vitalRank(p.Type()) > 0:
			x.vital = append(x.vital, p)
		default:
			x.tree = append(x.tree, p)
		}
	}
	slices.SortStableFunc(x.vital, func(a, b packetio.Packet) int { return cmp.Compare(vitalRank(a.Type()), vitalRank(b.Type())) })
	slices.SortFunc(x.tree, byRef)
	slices.SortFunc(x.checks, byRef)
	if x.vital.size()+x.tree.size() <= mostVital {
		x.vital = append(x.vital, x.tree...)
		x.tree = nil
	}
	return x
}

// vitalRank orders the vital packets from 1 on, and is 0 for any other.
func vitalRank(t packetio.Type) int {
	if body.IsMatrix(t) {
		t = body.TypeCauchy
	}
	return 1 + slices.Index([]packetio.Type{body.TypeAnnouncement, body.TypeCreator, body.TypeStart, body.TypeCauchy}, t)
}

func byRef(a, b packetio.Packet) int {
	aRef, bRef := a.Ref(), b.Ref()
	return bytes.Compare(aRef[:], bRef[:])
}

// PlainSize is the number of bytes in one copy of the packets.
func (x *Index) PlainSize() int64 { return x.vital.size() + x.tree.size() + x.checks.size() }

// A File is one of the files of a set.
type File struct {
	// Number is 0 for the index file, and counts the volumes from 1. Each number has
	// the index in another order.
	Number int
	// Volumes is how many files of the set have a payload.
	Volumes int
	// Payload is zero for the index file.
	Payload Payload
}

// A Payload is the Data or Recovery packets of a file.
type Payload struct {
	Size int64
	// Write gives w one or more whole packets at a time.
	Write func(ctx context.Context, w io.Writer) error
}

// Write writes a file: its payload, with the index scattered through it.
func (x *Index) Write(ctx context.Context, w io.Writer, f File) error {
	return x.plan(f).write(ctx, w, f.Payload)
}

// Size is the number of bytes that Write writes. It depends only on the sizes of the
// packets and of the payload.
func (x *Index) Size(f File) int64 { return x.plan(f).size() + f.Payload.Size }

// plan says where in a file the copies of the index go.
func (x *Index) plan(f File) plan {
	var p plan
	p.addWhole(x.vital, vitalCopies, f.Number)
	p.addSpread(x.tree, f.copies(x.tree, largeTreeCopies), f.Number)
	p.addSpread(x.checks, f.copies(x.checks, largeCheckCopies), f.Number)
	return p
}

// copies is the file's share of the copies of a part.
func (f File) copies(p part, ifLarge int) int {
	inAll := smallPartCopies
	if p.size() > largePart {
		inAll = ifLarge
	}
	switch {
	case f.Volumes == 0:
		return inAll
	case f.Number == 0:
		return 1
	}
	return (inAll + f.Volumes - 1) / f.Volumes
}
