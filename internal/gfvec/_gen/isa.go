package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A unit is the registers that hold 64 bytes.
type unit []reg.VecVirtual

// An addend is a unit in registers or in memory, where it needs no load of its own.
type addend []operand.Op

func (u unit) operands() (a addend) {
	for _, r := range u {
		a = append(a, r)
	}
	return a
}

func inMemory(at operand.Mem) addend { return addend{at, at.Offset(32)} }

// A multiplier returns factor·src + plus.
type multiplier func(src unit, plus addend) unit

// An isa emits the steps that differ between instruction sets.
type isa interface {
	name() string
	begin()                                // once in each function
	wide(low, high operand.Mem) multiplier // from the sum of two table entries
	narrow(entry operand.Mem) multiplier
	add(a unit, b addend) unit
	load(from operand.Mem) unit
	store(to operand.Mem, u unit)
}

// ymm keeps a unit in two 256-bit registers.
type ymm struct{}

func (ymm) load(from operand.Mem) unit {
	u := unit{build.YMM(), build.YMM()}
	build.VMOVDQU(from, u[0])
	build.VMOVDQU(from.Offset(32), u[1])
	return u
}

func (ymm) store(to operand.Mem, u unit) {
	build.VMOVDQU(u[0], to)
	build.VMOVDQU(u[1], to.Offset(32))
}

func (ymm) add(a unit, b addend) unit {
	sum := unit{build.YMM(), build.YMM()}
	build.VPXOR(b[0], a[0], sum[0])
	build.VPXOR(b[1], a[1], sum[1])
	return sum
}

// avx2 looks each nibble up in two tables, one for each byte of the product.
type avx2 struct {
	ymm
	mask, sixteenth reg.VecVirtual
}

func (*avx2) name() string { return "AVX2" }

func (a *avx2) begin() { a.mask, a.sixteenth = everyWord(0x0f0f), everyWord(1<<12) }

func everyWord(word uint16) reg.VecVirtual {
	scalar, vector := build.GP64(), build.YMM()
	build.MOVQ(operand.U32(word), scalar)
	build.VMOVQ(scalar, vector.AsX())
	build.VPBROADCASTW(vector.AsX(), vector)
	return vector
}

func (a *avx2) wide(low, high operand.Mem) multiplier {
	var tables [8]reg.VecVirtual
	for i := range tables {
		other := build.YMM()
		tables[i] = build.YMM()
		build.VBROADCASTI128(low.Offset(16*i), tables[i])
		build.VBROADCASTI128(high.Offset(16*i), other)
		build.VPXOR(other, tables[i], tables[i])
	}
	return a.multiplier(tables)
}

func (a *avx2) narrow(entry operand.Mem) multiplier {
	var tables [8]reg.VecVirtual
	for position := range 4 {
		i := 2*position + position/2
		tables[i] = build.YMM()
		build.VBROADCASTI128(entry.Offset(16*i), tables[i])
	}
	return a.multiplier(tables)
}

// multiplier leaves out the tables that are nil.
func (a *avx2) multiplier(tables [8]reg.VecVirtual) multiplier {
	return func(src unit, plus addend) unit {
		sums, product := [2]operand.Op(plus), make(unit, 2)
		for position := range 4 {
			nibbles := a.nibbles(src[position/2], position%2)
			for half := range sums {
				if table := tables[2*position+half]; table != nil {
					product[half] = a.lookUp(table, nibbles, sums[half])
					sums[half] = product[half]
				}
			}
		}
		return product
	}
}

// nibbles returns the low (0) or the high (1) nibble of each byte.
func (a *avx2) nibbles(bytes reg.VecVirtual, position int) reg.VecVirtual {
	nibbles := build.YMM()
	if position == 1 {
		// A shift would compete with the shuffles for the same execution units.
		build.VPMULHUW(a.sixteenth, bytes, nibbles)
		bytes = nibbles
	}
	build.VPAND(a.mask, bytes, nibbles)
	return nibbles
}

func (*avx2) lookUp(table, nibbles reg.VecVirtual, plus operand.Op) reg.VecVirtual {
	sum := build.YMM()
	build.VPSHUFB(nibbles, table, sum)
	build.VPXOR(plus, sum, sum)
	return sum
}

// gfni256 applies four bit matrices: low to low, high to high, high to low and
// low to high byte. A narrow factor has only the first two.
type gfni256 struct{ ymm }

func (*gfni256) name() string { return "GFNI256" }
func (*gfni256) begin()       {}

func (g *gfni256) narrow(entry operand.Mem) multiplier { return g.affine(g.load(entry)) }

func (g *gfni256) wide(low, high operand.Mem) multiplier {
	same := g.affine(g.add(g.load(low), inMemory(high)))
	crossed := g.affine(g.add(g.load(low.Offset(64)), inMemory(high.Offset(64))))
	return func(src unit, plus addend) unit { return crossed(unit{src[1], src[0]}, same(src, plus).operands()) }
}

func (g *gfni256) affine(matrices unit) multiplier {
	return func(src unit, plus addend) unit {
		product := unit{build.YMM(), build.YMM()}
		build.VGF2P8AFFINEQB(operand.U8(0), matrices[0], src[0], product[0])
		build.VGF2P8AFFINEQB(operand.U8(0), matrices[1], src[1], product[1])
		return g.add(product, plus)
	}
}

// gfni512 applies the same matrices two at a time, to the unit and to the unit
// with its halves swapped.
type gfni512 struct{}

func (*gfni512) name() string { return "GFNI512" }
func (*gfni512) begin()       {}

func (*gfni512) load(from operand.Mem) unit {
	u := unit{build.ZMM()}
	build.VMOVDQU64(from, u[0])
	return u
}

func (*gfni512) store(to operand.Mem, u unit) { build.VMOVDQU64(u[0], to) }

func (*gfni512) add(a unit, b addend) unit {
	sum := unit{build.ZMM()}
	build.VPXORQ(b[0], a[0], sum[0])
	return sum
}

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
	const swapHalves, xorOfThree = 0x4e, 0x96
	same, crossed := g.add(g.load(low), inMemory(high)), g.add(g.load(low.Offset(64)), inMemory(high.Offset(64)))
	return func(src unit, plus addend) unit {
		swapped := unit{build.ZMM()}
		build.VSHUFI64X2(operand.U8(swapHalves), src[0], src[0], swapped[0])
		sum := g.affine(same, src)
		build.VPTERNLOGQ(operand.U8(xorOfThree), plus[0], g.affine(crossed, swapped)[0], sum[0])
		return sum
	}
}
