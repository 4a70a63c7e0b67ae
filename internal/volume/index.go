package volume

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"iter"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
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

// Every file has some copies of the vital packets, and one that stands alone has more.
// A tree counts as vital if that keeps them within mostVital bytes.
const (
	vitalCopies     = 3
	loneVitalCopies = 5
	mostVital       = 2 << 10
)

const defaultMemory = 32 << 20

// An Index is the packets that describe a set, ready to be scattered through its files.
// The same packets give the same files, in whatever order they came.
type Index struct {
	// Budget bounds the coding of a large index's own recovery blocks. The default is 32 MiB.
	Budget codec.Budget

	vital  part // without these, no other packet is of use
	tree   part
	checks part

	nested       *codec.Nested // nil unless the tree or the checks are large
	nestedVitals part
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
	x := &Index{Budget: codec.Budget{Memory: defaultMemory}}
	for p := range packets {
		switch {
		case p.Set() != set || p.Type() == body.TypeIndex:
		case p.Type() == body.TypeExternal:
			x.checks = append(x.checks, p)
		case codec.IsMapped(p.Type()):
			x.tree = append(x.tree, p)
		default:
			x.vital = append(x.vital, p)
		}
	}
	slices.SortStableFunc(x.vital, func(a, b packetio.Packet) int { return cmp.Compare(rank(a), rank(b)) })
	slices.SortFunc(x.tree, byRef)
	slices.SortFunc(x.checks, byRef)
	if max(x.tree.size(), x.checks.size()) > largePart {
		x.nest()
	}
	if x.vital.size()+x.tree.size() <= mostVital {
		x.vital = append(x.vital, x.tree...)
		x.tree = nil
	}
	return x
}

// nest makes the set that protects the index.
func (x *Index) nest() {
	nested, err := codec.NestMapped(context.Background(), slices.Concat(x.tree, x.checks))
	if err != nil {
		return // no matrix serves an index of this size, so its copies must do
	}
	x.nested = nested
	x.nestedVitals = Packets(nested.Vitals, nested.Dialect)
}

// rank orders the vital packets. A file's first packet tells whether it is an incomplete save.
func rank(p packetio.Packet) int {
	order := []packetio.Type{body.TypeAnnouncement, body.TypeCreator, body.TypeStart}
	if i := slices.Index(order, p.Type()); i >= 0 {
		return i
	}
	return len(order)
}

func byRef(a, b packetio.Packet) int {
	aRef := a.Ref()
	bRef := b.Ref()
	return bytes.Compare(aRef[:], bRef[:])
}

// PlainSize is the number of bytes in one copy of the packets.
func (x *Index) PlainSize() int64 { return x.vital.size() + x.tree.size() + x.checks.size() }

// A File is one of the files of a set.
type File struct {
	// Number is 0 for the index file, and counts the volumes from 1. Each number has
	// the index in another order.
	Number int
	// Volumes is how many volumes of this kind the set has; for the index file, of any kind.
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
	recovery, err := x.recovery(ctx, f)
	if err != nil {
		return err
	}
	p := x.plan(f)
	p.addSpread(recovery, 1, f.Number)
	return p.write(ctx, w, f.Payload)
}

// Size is the number of bytes that Write writes. It depends only on the sizes of the
// packets and of the payload.
func (x *Index) Size(f File) int64 { return x.plan(f).size() + x.recoverySize(f) + f.Payload.Size }

// plan says where in a file the copies of the index go.
func (x *Index) plan(f File) plan {
	var p plan
	p.addWhole(x.vital, f.vitalCopies(), f.Number)
	if x.rows(f) > 0 {
		// The reference client takes the first Start packet that it finds for the set's. So
		// the nested one always follows the set's own, and keeps away from the file's front.
		for _, placed := range slices.Clone(p[1:]) {
			p = append(p, placement{at: placed.at, packets: x.nestedVitals})
		}
	}
	p.addSpread(x.tree, f.copies(x.tree, largeTreeCopies), f.Number)
	p.addSpread(x.checks, f.copies(x.checks, largeCheckCopies), f.Number)
	return p
}

func (f File) vitalCopies() int {
	if f.Volumes == 0 || f.Volumes == 1 && f.Number > 0 {
		return loneVitalCopies
	}
	return vitalCopies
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
