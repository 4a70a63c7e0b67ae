package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// ymm keeps a unit in two 256-bit registers, or half a unit in one.
type ymm struct{ halved bool }

func (y ymm) fresh() unit {
	if y.halved {
		return unit{build.YMM()}
	}
	return unit{build.YMM(), build.YMM()}
}

func (y ymm) load(from operand.Mem) unit {
	u := y.fresh()
	for i, r := range u {
		build.VMOVDQU(from.Offset(32*i), r)
	}
	return u
}

func (ymm) store(to operand.Mem, u unit) {
	for i, r := range u {
		build.VMOVDQU(r, to.Offset(32*i))
	}
}

func (y ymm) add(a unit, b addend) unit {
	sum := y.fresh()
	for i, r := range sum {
		build.VPXOR(b[i], a[i], r)
	}
	return sum
}

// avx2 looks each nibble up in two tables, one for each byte of the product.
type avx2 struct {
	ymm
	mask, sixteenth reg.VecVirtual
}

func (*avx2) name() string            { return "AVX2" }
func (*avx2) oneRegister() (isa, int) { return &avx2{ymm: ymm{halved: true}}, 32 }

func (a *avx2) begin() {
	a.mask = everyWord(0x0f0f, build.YMM())
	a.sixteenth = everyWord(1<<12, build.YMM())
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
	return func(src unit, plus addend) unit {
		sums := [2]operand.Op(plus)
		product := make(unit, 2)
		for position := range 4 {
			nibbles := a.nibbles(src[position/2], position%2)
			for half := range sums {
				product[half] = a.lookUp(tables[2*position+half], nibbles, sums[half])
				sums[half] = product[half]
			}
		}
		return product
	}
}

func (a *avx2) narrow(entry operand.Mem) multiplier {
	low, high := build.YMM(), build.YMM()
	build.VBROADCASTI128(entry, low)
	build.VBROADCASTI128(entry.Offset(32), high)
	return func(src unit, plus addend) (product unit) {
		for i, bytes := range src {
			sum := a.lookUp(low, a.nibbles(bytes, 0), plus[i])
			product = append(product, a.lookUp(high, a.nibbles(bytes, 1), sum))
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

func (*gfni256) name() string            { return "GFNI256" }
func (*gfni256) begin()                  {}
func (*gfni256) oneRegister() (isa, int) { return &gfni256{ymm{halved: true}}, 32 }

func (g *gfni256) narrow(entry operand.Mem) multiplier { return g.affine(g.load(entry)) }

func (g *gfni256) wide(low, high operand.Mem) multiplier {
	same := g.affine(g.add(g.load(low), inMemory(high)))
	crossed := g.affine(g.add(g.load(low.Offset(64)), inMemory(high.Offset(64))))
	return func(src unit, plus addend) unit { return crossed(unit{src[1], src[0]}, same(src, plus).operands()) }
}

func (g *gfni256) affine(matrices unit) multiplier {
	return func(src unit, plus addend) unit {
		product := g.fresh()
		for i, r := range product {
			build.VGF2P8AFFINEQB(operand.U8(0), matrices[i], src[i], r)
		}
		return g.add(product, plus)
	}
}
