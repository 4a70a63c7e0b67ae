package fingerprint

import (
	"hash/crc32"
	"iter"
)

// A Roller finds the checksum of every window of one size.
type Roller struct {
	family      Family
	window      int
	enter, exit [256]uint64
}

// NewRoller returns a Roller for windows of so many bytes, at least one.
func (f Family) NewRoller(window int) *Roller {
	r := &Roller{family: f, window: window, enter: *isoTable}
	if f == K12 {
		for i, v := range crc32.MakeTable(crc32.Castagnoli) {
			r.enter[i] = uint64(v)
		}
	}
	// A checksum is affine in the bytes. So what a byte that leaves must take with
	// it is the gap between stepping past it and a fresh sum, over any window.
	probe := make([]byte, window+1)
	zeros := f.CRC(probe[1:])
	gap := func(leaving byte) uint64 {
		probe[0] = leaving
		return r.step(f.CRC(probe[:window]), 0) ^ zeros
	}
	r.exit[0] = gap(0)
	for bit := 1; bit < 256; bit *= 2 {
		change := gap(byte(bit)) ^ r.exit[0]
		for lower := range bit {
			r.exit[bit|lower] = r.exit[lower] ^ change
		}
	}
	return r
}

func (r *Roller) step(crc uint64, entering byte) uint64 { return r.enter[byte(crc)^entering] ^ crc>>8 }

// Each yields the offset and the checksum of each window in data.
func (r *Roller) Each(data []byte) iter.Seq2[int, uint64] {
	return func(yield func(int, uint64) bool) {
		if len(data) < r.window {
			return
		}
		crc := r.family.CRC(data[:r.window])
		for at, entering := range data[r.window:] {
			if !yield(at, crc) {
				return
			}
			crc = r.step(crc, entering) ^ r.exit[data[at]]
		}
		yield(len(data)-r.window, crc)
	}
}

// A Filter rules most checksums out faster than a map can. The zero value is empty.
type Filter struct{ bits [1 << 14]uint64 }

func spread(crc uint64) uint64 { return crc * 0x9e3779b97f4a7c15 >> 44 }

// Add puts a checksum in.
func (f *Filter) Add(crc uint64) { f.bits[spread(crc)>>6] |= 1 << (spread(crc) & 63) }

// MayHave is false only for a checksum that was not added.
func (f *Filter) MayHave(crc uint64) bool { return f.bits[spread(crc)>>6]>>(spread(crc)&63)&1 != 0 }
