package packets

import (
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// Vitals are the packets without which a receiver can do nothing. They are
// repeated from a transfer's first moment to its last.
type Vitals struct {
	Set          *codec.Set
	Announcement body.Announcement
	// Index, once it is known, is the index itself or the way to it, and any signature.
	Index []byte
}

// Bytes returns them end to end.
func (v Vitals) Bytes() []byte {
	announcement := v.Set.Dialect.Append(nil, v.Set.ID, body.TypeAnnouncement, v.Announcement.Encode())
	return slices.Concat(v.Set.Lead(), announcement, v.Index)
}

// Datagrams returns them in datagrams of up to limit bytes. That is one, unless the MTU is small.
func (v Vitals) Datagrams(limit int) (datagrams [][]byte) {
	rest := v.Bytes()
	for size := 0; len(rest) > limit && size < len(rest); {
		p, _, _ := packetio.Parse(rest[size:], v.Set.Dialect) // we have just made it
		if size > 0 && size+len(p.Bytes()) > limit {
			datagrams = append(datagrams, rest[:size])
			rest = rest[size:]
			size = 0
		}
		size += len(p.Bytes())
	}
	return append(datagrams, rest)
}
