package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// zmm keeps a unit in one 512-bit register.
type zmm struct{}

func (zmm) load(from operand.Mem) unit {
	u := unit{build.ZMM()}
	build.VMOVDQU64(from, u[0])
	return u
}

func (zmm) store(to operand.Mem, u unit) { build.VMOVDQU64(u[0], to) }

func (zmm) add(a unit, b addend) unit {
	sum := unit{build.ZMM()}
	build.VPXORQ(b[0], a[0], sum[0])
	return sum
}

// addThree overwrites a with the sum.
func (zmm) addThree(a, b unit, c addend) unit {
	const xorOfThree = 0x96
	build.VPTERNLOGQ(operand.U8(xorOfThree), c[0], b[0], a[0])
	return a
}

// quarters picks two 16-byte quarters of a, and then two of b.
func (zmm) quarters(a unit, a0, a1 int, b unit, b0, b1 int) unit {
	picked := unit{build.ZMM()}
	build.VSHUFI64X2(operand.U8(a0|a1<<2|b0<<4|b1<<6), b[0], a[0], picked[0])
	return picked
}

func (z zmm) swapHalves(u unit) unit { return z.quarters(u, 2, 3, u, 0, 1) }

// avx512 has the tables of avx2, and looks up both bytes of the symbols at once.
type avx512 struct {
	zmm
	mask reg.VecVirtual
}

func (*avx512) name() string              { return "AVX512" }
func (a *avx512) begin()                  { a.mask = everyWord(0x0f0f, build.ZMM()) }
func (a *avx512) oneRegister() (isa, int) { return a, unitSize }

func (a *avx512) nibbles(bytes unit) (low, high unit) {
	low, high = unit{build.ZMM()}, unit{build.ZMM()}
	build.VPSRLW(operand.U8(4), bytes[0], high[0])
	build.VPANDQ(a.mask, bytes[0], low[0])
	build.VPANDQ(a.mask, high[0], high[0])
	return low, high
}

func (*avx512) lookUp(table, nibbles unit) unit {
	found := unit{build.ZMM()}
	build.VPSHUFB(nibbles[0], table[0], found[0])
	return found
}

func (a *avx512) narrow(entry operand.Mem) multiplier {
	ofLow := unit{build.ZMM()}
	ofHigh := unit{build.ZMM()}
	build.VBROADCASTI32X4(entry, ofLow[0])
	build.VBROADCASTI32X4(entry.Offset(32), ofHigh[0])
	return func(src unit, plus addend) unit {
		low, high := a.nibbles(src)
		return a.addThree(a.lookUp(ofLow, low), a.lookUp(ofHigh, high), plus)
	}
}

func (a *avx512) wide(low, high operand.Mem) multiplier {
	lowByte := a.add(a.load(low), inMemory(high))
	highByte := a.add(a.load(low.Offset(64)), inMemory(high.Offset(64)))
	var same, crossed [2]unit // by nibble: what it adds to its own byte, and to the other
	for nibble := range 2 {
		toLow := 2 * nibble
		toHigh := 2*nibble + 1
		same[nibble] = a.quarters(lowByte, toLow, toLow, highByte, toHigh, toHigh)
		crossed[nibble] = a.quarters(lowByte, toHigh, toHigh, highByte, toLow, toLow)
	}
	return func(src unit, plus addend) unit {
		low, high := a.nibbles(src)
		other := a.swapHalves(a.add(a.lookUp(crossed[0], low), a.lookUp(crossed[1], high).operands()))
		return a.add(other, a.addThree(a.lookUp(same[0], low), a.lookUp(same[1], high), plus).operands())
	}
}

// gfni512 applies the matrices of gfni256 two at a time, to the unit and to the
// unit with its halves swapped.
type gfni512 struct{ zmm }

func (*gfni512) name() string              { return "GFNI512" }
func (*gfni512) begin()                    {}
func (g *gfni512) oneRegister() (isa, int) { return g, unitSize }

func (*gfni512) affine(matrices, src unit) unit {
	product := unit{build.ZMM()}
	build.VGF2P8AFFINEQB(operand.U8(0), matrices[0], src[0], product[0])
	return product
}

func (g *gfni512) narrow(entry operand.Mem) multiplier {
	same := g.load(entry)
	return func(src unit, plus addend) unit { return g.add(g.affine(same, src), plus) }
}

func (g *gfni512) wide(low, high operand.Mem) multiplier {
	same := g.add(g.load(low), inMemory(high))
	crossed := g.add(g.load(low.Offset(64)), inMemory(high.Offset(64)))
	return func(src unit, plus addend) unit {
		return g.addThree(g.affine(same, src), g.affine(crossed, g.swapHalves(src)), plus)
	}
}
