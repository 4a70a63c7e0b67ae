package gfvec

import "encoding/binary"

// tables are the constants of a vector kernel.
type tables struct {
	// Multiplication is linear in the factor, so its constants are the xor of one
	// entry for the factor's low byte and one, from the second half, for its high byte.
	// The last entry shears each byte.
	factors [513][128]byte

	// The shear of each low nibble, twice, and then of each high nibble.
	shearNibbles [64]byte
}

func (k kernel) tables(f *Field) *tables {
	if k == portable {
		return nil
	}
	t := new(tables)
	entry := matrixEntry
	if k == avx2 || k == avx512 || k == neon {
		entry = nibbleEntry
	}
	for i := range 256 * f.size {
		factor := uint16(i&0xff) << (i >> 8 * 8)
		t.factors[i] = entry(images(func(pair uint16) uint16 { return f.sheared(f.mulPair(factor, f.sheared(pair))) }))
	}
	t.factors[512] = entry(images(func(pair uint16) uint16 { return f.shear[pair&0xff] | f.shear[pair>>8]<<8 }))
	for i := range t.shearNibbles {
		t.shearNibbles[i] = byte(f.shear[i%16<<(i/32*4)])
	}
	return t
}

// sheared is its own inverse.
func (f *Field) sheared(pair uint16) uint16 { return pair ^ f.shear[pair>>8] }

// nibbleEntry lists, for each nibble of a symbol, the low bytes of its sixteen
// products and then their high bytes.
func nibbleEntry(images [16]uint16) (entry [128]byte) {
	for position := range 4 {
		var products [16]uint16
		Span(products[:], images[4*position:][:4])
		for i, p := range products {
			entry[32*position+i], entry[32*position+16+i] = byte(p), byte(p>>8)
		}
	}
	return entry
}

// matrixEntry lists four bit matrices for GF2P8AFFINEQB, each four times over.
// That instruction takes bit i of its result from byte 7-i of the matrix.
func matrixEntry(images [16]uint16) (entry [128]byte) {
	for i, bits := range [4]struct{ from, to int }{{0, 0}, {8, 8}, {8, 0}, {0, 8}} {
		var matrix uint64
		for in, image := range images[bits.from:][:8] {
			for out := range 8 {
				matrix |= uint64(image>>(bits.to+out)&1) << (8*(7-out) + in)
			}
		}
		for lane := range 4 {
			binary.LittleEndian.PutUint64(entry[32*i+8*lane:], matrix)
		}
	}
	return entry
}
