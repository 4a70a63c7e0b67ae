package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A unit is the registers that hold 64 bytes.
type unit []reg.VecVirtual

// An isa emits the steps that differ between instruction sets.
type isa interface {
	name() string
	begin()                          // once in each function
	setFactor(low, high operand.Mem) // from two table entries
	mulAdd(dst, src unit)            // dst ^= factor·src
	add(dst, src unit)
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

func (ymm) add(dst, src unit) {
	build.VPXOR(src[0], dst[0], dst[0])
	build.VPXOR(src[1], dst[1], dst[1])
}

// avx2 looks each nibble up in two tables, one for each byte of the product.
type avx2 struct {
	ymm
	mask   reg.VecVirtual
	tables [8]reg.VecVirtual
}

func (*avx2) name() string { return "AVX2" }

func (a *avx2) begin() {
	nibble := build.GP64()
	a.mask = build.YMM()
	build.MOVQ(operand.U32(0x0f), nibble)
	build.VMOVQ(nibble, a.mask.AsX())
	build.VPBROADCASTB(a.mask.AsX(), a.mask)
}

func (a *avx2) setFactor(low, high operand.Mem) {
	for i := range a.tables {
		other := build.YMM()
		a.tables[i] = build.YMM()
		build.VBROADCASTI128(low.Offset(16*i), a.tables[i])
		build.VBROADCASTI128(high.Offset(16*i), other)
		build.VPXOR(other, a.tables[i], a.tables[i])
	}
}

func (a *avx2) mulAdd(dst, src unit) {
	for position := range 4 {
		nibbles, from := build.YMM(), src[position/2]
		if position%2 == 1 {
			build.VPSRLQ(operand.U8(4), from, nibbles)
			from = nibbles
		}
		build.VPAND(a.mask, from, nibbles)
		for half, sum := range dst {
			product := build.YMM()
			build.VPSHUFB(nibbles, a.tables[2*position+half], product)
			build.VPXOR(product, sum, sum)
		}
	}
}

// gfni256 applies four bit matrices: low to low, high to high, high to low and
// low to high byte.
type gfni256 struct {
	ymm
	matrices [4]reg.VecVirtual
}

func (*gfni256) name() string { return "GFNI256" }
func (*gfni256) begin()       {}

func (g *gfni256) setFactor(low, high operand.Mem) {
	for i := range g.matrices {
		g.matrices[i] = build.YMM()
		build.VMOVDQU(low.Offset(32*i), g.matrices[i])
		build.VPXOR(high.Offset(32*i), g.matrices[i], g.matrices[i])
	}
}

func (g *gfni256) mulAdd(dst, src unit) {
	for half, sum := range dst {
		same, crossed := build.YMM(), build.YMM()
		build.VGF2P8AFFINEQB(operand.U8(0), g.matrices[half], src[half], same)
		build.VGF2P8AFFINEQB(operand.U8(0), g.matrices[2+half], src[1-half], crossed)
		build.VPXOR(same, sum, sum)
		build.VPXOR(crossed, sum, sum)
	}
}

// gfni512 applies the same matrices two at a time, to the unit and to the unit
// with its halves swapped.
type gfni512 struct{ matrices [2]reg.VecVirtual }

func (*gfni512) name() string { return "GFNI512" }
func (*gfni512) begin()       {}

func (*gfni512) load(from operand.Mem) unit {
	u := unit{build.ZMM()}
	build.VMOVDQU64(from, u[0])
	return u
}

func (*gfni512) store(to operand.Mem, u unit) { build.VMOVDQU64(u[0], to) }
func (*gfni512) add(dst, src unit)            { build.VPXORQ(src[0], dst[0], dst[0]) }

func (g *gfni512) setFactor(low, high operand.Mem) {
	for i := range g.matrices {
		g.matrices[i] = build.ZMM()
		build.VMOVDQU64(low.Offset(64*i), g.matrices[i])
		build.VPXORQ(high.Offset(64*i), g.matrices[i], g.matrices[i])
	}
}

func (g *gfni512) mulAdd(dst, src unit) {
	const swapHalves, xorOfThree = 0x4e, 0x96
	same, crossed := build.ZMM(), build.ZMM()
	build.VSHUFI64X2(operand.U8(swapHalves), src[0], src[0], crossed)
	build.VGF2P8AFFINEQB(operand.U8(0), g.matrices[0], src[0], same)
	build.VGF2P8AFFINEQB(operand.U8(0), g.matrices[1], crossed, crossed)
	build.VPTERNLOGQ(operand.U8(xorOfThree), same, crossed, dst[0])
}
