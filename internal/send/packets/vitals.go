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
	Cargo        // once the files are hashed
}

// A Cargo is what the files add to the vital packets.
type Cargo struct {
	// Index is empty if it is nested. Its packets stay in one datagram.
	Index []byte
	// Rest is the way to a nested index, any signature, and the Data packets of a tiny transfer.
	Rest []byte
}

// Bytes returns the packets end to end.
func (c Cargo) Bytes() []byte { return slices.Concat(c.Index, c.Rest) }

func (v Vitals) opening() []byte {
	return v.Set.Dialect.Append(slices.Clone(v.Set.Lead()), v.Set.ID, body.TypeAnnouncement, v.Announcement.Encode())
}

// Bytes returns them end to end.
func (v Vitals) Bytes() []byte { return slices.Concat(v.opening(), v.Index, v.Rest) }

// Datagrams returns them in datagrams of up to limit bytes. That is mostly one.
func (v Vitals) Datagrams(limit int) [][]byte {
	if all := v.Bytes(); len(all) <= limit {
		return [][]byte{all}
	}
	datagrams := [][]byte{nil}
	for _, part := range slices.Concat(v.split(v.opening()), [][]byte{v.Index}, v.split(v.Rest)) {
		if last := datagrams[len(datagrams)-1]; len(last) > 0 && len(last)+len(part) > limit {
			datagrams = append(datagrams, nil)
		}
		datagrams[len(datagrams)-1] = append(datagrams[len(datagrams)-1], part...)
	}
	return datagrams
}

func (v Vitals) split(packets []byte) (each [][]byte) {
	for _, p := range packetio.ParseAll(nil, [][]byte{packets}, v.Set.Dialect) {
		each = append(each, p.Bytes())
	}
	return each
}
