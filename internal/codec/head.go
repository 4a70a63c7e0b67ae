package codec

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
)

// HashHead has the blocks hashed as long as they arrive in order. That spares a
// set of one file from being read again for its hash.
func (d *Decoder) HashHead() { d.head = inputset.NewHead(d.Dialect) }

// TakeHead returns what has been hashed, and ends the hashing.
func (d *Decoder) TakeHead() inputset.Head {
	head := d.head
	d.head = inputset.Head{}
	return head
}

// extendHead hashes a block if it is the next in order.
func (d *Decoder) extendHead(b body.Data) {
	offset := int64(b.Index) * int64(d.BlockSize)
	isLast := int64(b.Index) == d.Blocks-1 // it may end in padding
	switch {
	case offset < d.head.Length: // it replaces a block that was hashed
		d.head = inputset.Head{}
	case offset == d.head.Length && len(b.Block) == d.BlockSize && !isLast:
		d.head.Extend(b.Block)
	}
}
