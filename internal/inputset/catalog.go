package inputset

import (
	"iter"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// A Catalog collects the packets that describe one set, in any order.
type Catalog struct {
	ID      packetio.SetID
	Dialect packetio.Dialect

	// The first packet of each of these types; zero until there is one.
	Creator, Start, Root, Index packetio.Packet

	// MaxEntries, if set, is how large a tree may be however small its packets are.
	MaxEntries int64

	packets []packetio.Packet
	byRef   map[packetio.Ref]int32
	size    int
}

// NewCatalog returns an empty catalog for the set of packet p.
func NewCatalog(p packetio.Packet) *Catalog {
	return &Catalog{ID: p.Set(), Dialect: p.Dialect(), byRef: map[packetio.Ref]int32{}}
}

// Describes reports whether a catalog keeps packets of type t.
func Describes(t packetio.Type) bool {
	switch t {
	case body.TypeCreator, body.TypeComment, body.TypeStart, body.TypeExternal,
		body.TypeFile, body.TypeDirectory, body.TypeRoot,
		body.TypeLink, body.TypeUnix, body.TypeFAT, body.TypeGroup, body.TypePath,
		body.TypeIndex, body.TypeSignature:
		return true
	}
	return body.IsMatrix(t)
}

// Add keeps a copy of p if it describes this set, and reports whether it is new.
func (c *Catalog) Add(p packetio.Packet) bool {
	if _, known := c.byRef[p.Ref()]; known || p.Set() != c.ID || p.Dialect() != c.Dialect || !Describes(p.Type()) {
		return false
	}
	p = p.Clone()
	c.keep(p)

	var first *packetio.Packet
	switch p.Type() {
	case body.TypeCreator:
		first = &c.Creator
	case body.TypeStart:
		first = &c.Start
	case body.TypeRoot:
		first = &c.Root
	case body.TypeIndex:
		first = &c.Index
	}
	if first != nil && first.Bytes() == nil {
		*first = p
	}
	return true
}

func (c *Catalog) keep(p packetio.Packet) {
	c.byRef[p.Ref()] = int32(len(c.packets))
	c.packets = append(c.packets, p)
	c.size += len(p.Bytes())
}

// Inherit adds the packets of an ancestor that a child may refer to or rely on.
func (c *Catalog) Inherit(ancestor *Catalog) {
	for _, p := range ancestor.packets {
		if _, known := c.byRef[p.Ref()]; !known && c.inherits(p.Type()) {
			c.keep(p)
		}
	}
}

func (c *Catalog) inherits(t packetio.Type) bool {
	switch t {
	case body.TypeFile, body.TypeDirectory, body.TypeExternal:
		return true
	case body.TypeUnix, body.TypeFAT, body.TypeLink:
		return body.HasOptions(c.Dialect)
	}
	return body.IsMatrix(t)
}

// Size is the number of bytes in the catalog's packets.
func (c *Catalog) Size() int { return c.size }

// Lookup returns the packet with this ref, or the zero packet.
func (c *Catalog) Lookup(ref packetio.Ref) packetio.Packet {
	if i, ok := c.byRef[ref]; ok {
		return c.packets[i]
	}
	return packetio.Packet{}
}

// All yields the packets in the order in which they came.
func (c *Catalog) All() iter.Seq[packetio.Packet] {
	return func(yield func(packetio.Packet) bool) {
		for _, p := range c.packets {
			if !yield(p) {
				return
			}
		}
	}
}

// Matrix returns the first matrix packet, or the zero packet.
func (c *Catalog) Matrix() packetio.Packet {
	for _, p := range c.packets {
		if body.IsMatrix(p.Type()) {
			return p
		}
	}
	return packetio.Packet{}
}
