package fingerprint

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/cloudflare/circl/simd/keccakf1600"
)

// A short message leaves the libraries' vector code idle, since it has only a
// chunk or two. Packets have one length, so each takes a lane instead.
const (
	k12Lanes = 4

	k12Chunk = 8192 // a message under this is one TurboSHAKE128 sponge
	k12Rate  = 168
)

// SumEach sets sums[i] to the hash of messages[i]. It is fastest when
// neighbouring messages have the same length.
func (f Family) SumEach(sums []Sum, messages [][]byte) {
	lanes := [...]func() int{blake3Width, k12Width}[f]()
	for len(messages) > 0 {
		n := 1
		size := len(messages[0])
		for n < min(lanes, len(messages)) && len(messages[n]) == size {
			n++
		}
		if n > min(lanes/4, 2) && n > 1 && size > 0 && size < k12Chunk {
			f.sumLanes(sums[:n], messages[:n])
		} else {
			f.sumSingly(sums[:n], messages[:n])
		}
		sums = sums[n:]
		messages = messages[n:]
	}
}

func (f Family) sumSingly(sums []Sum, messages [][]byte) {
	for i, message := range messages {
		sums[i] = f.Sum(message)
	}
}

func (f Family) sumLanes(sums []Sum, messages [][]byte) {
	if f == K12 {
		sumK12Lanes(sums, messages)
	} else {
		sumBLAKE3Lanes(sums, messages)
	}
}

// Each family's lanes are used only after they have matched its library.
var (
	blake3Width = sync.OnceValue(func() int { return BLAKE3.checkedWidth(blake3Lanes > 1, blake3Lanes) })
	k12Width    = sync.OnceValue(func() int { return K12.checkedWidth(keccakf1600.IsEnabledX4(), k12Lanes) })
)

func (f Family) checkedWidth(available bool, lanes int) int {
	if !available {
		return 1
	}
	const size = 1376
	text := make([]byte, size+lanes)
	for i := range text {
		text[i] = byte(i % 251)
	}
	messages := make([][]byte, lanes)
	got := make([]Sum, lanes)
	want := make([]Sum, lanes)
	for i := range messages {
		messages[i] = text[i:][:size]
	}
	f.sumLanes(got, messages)
	f.sumSingly(want, messages)
	if !slices.Equal(got, want) {
		return 1
	}
	return lanes
}

// sumK12Lanes hashes up to four messages of one length under k12Chunk.
func sumK12Lanes(sums []Sum, messages [][]byte) {
	var sponges keccakf1600.StateX4
	state := (*[25 * k12Lanes]uint64)(sponges.Initialize(true))
	var blocks [k12Lanes]*[k12Rate]byte
	size := len(messages[0])
	whole := size - size%k12Rate
	for at := 0; at < whole; at += k12Rate {
		for lane := range blocks {
			blocks[lane] = (*[k12Rate]byte)(messages[min(lane, len(messages)-1)][at:])
		}
		absorb(state, blocks[0], blocks[1], blocks[2], blocks[3])
		sponges.Permute()
	}
	// After the message come a zero, for the empty customization string, the
	// domain byte, and padding to the end of a block.
	const domain, padding = 0x07, 0x80
	domainAt := size - whole + 1
	for block := 0; block <= domainAt; block += k12Rate {
		var last [k12Lanes][k12Rate]byte
		for lane, message := range messages {
			if block == 0 {
				copy(last[lane][:], message[whole:])
			}
			if domainAt < block+k12Rate {
				last[lane][domainAt-block] = domain
				last[lane][k12Rate-1] ^= padding
			}
		}
		absorb(state, &last[0], &last[1], &last[2], &last[3])
		sponges.Permute()
	}
	for lane := range messages {
		binary.LittleEndian.PutUint64(sums[lane][:], state[lane])
		binary.LittleEndian.PutUint64(sums[lane][8:], state[k12Lanes+lane])
	}
}

// absorb adds a block to each of four interleaved sponges.
func absorb(state *[25 * k12Lanes]uint64, a, b, c, d *[k12Rate]byte) {
	for i := range k12Rate / 8 {
		state[k12Lanes*i] ^= binary.LittleEndian.Uint64(a[8*i:][:8])
		state[k12Lanes*i+1] ^= binary.LittleEndian.Uint64(b[8*i:][:8])
		state[k12Lanes*i+2] ^= binary.LittleEndian.Uint64(c[8*i:][:8])
		state[k12Lanes*i+3] ^= binary.LittleEndian.Uint64(d[8*i:][:8])
	}
}
