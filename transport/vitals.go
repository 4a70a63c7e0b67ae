package transport

import (
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// vitals are the packets without which a receiver can do nothing. They are
// repeated from a transfer's first moment to its last.
type vitals struct {
	set          *codec.Set
	limit        int    // the largest datagram
	lead         []byte // Creator, Start and Matrix
	announcement body.Announcement
	index        []byte // once it is known: the index itself, or the way to it
}

func (v *vitals) packets() []byte {
	return slices.Concat(v.lead, v.set.Dialect.Append(nil, v.set.ID, body.TypeAnnouncement, v.announcement.Encode()), v.index)
}

// datagrams returns one, unless the MTU is small.
func (v *vitals) datagrams() (datagrams [][]byte) {
	all, size := v.packets(), 0
	for len(all) > v.limit && size < len(all) {
		p, _, _ := packetio.Parse(all[size:], v.set.Dialect)
		if size > 0 && size+len(p.Bytes()) > v.limit {
			datagrams, all, size = append(datagrams, all[:size]), all[size:], 0
		}
		size += len(p.Bytes())
	}
	return append(datagrams, all)
}
