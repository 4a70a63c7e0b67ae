// This program writes the amd64 kernels of package gfvec.
//
// The loops are written once, against the isa interface. Every kernel works on
// units of 64 bytes: the low bytes of 32 symbols, then their high bytes.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	unitSize   = 64
	entryShift = 7                 // a table entry has 128 bytes
	highHalf   = 256 << entryShift // where the entries for a factor's high byte start
)

func main() {
	build.ConstraintExpr("!purego")
	pack()
	unpackAdd()
	for _, set := range []isa{&avx2{}, &gfni256{}, &gfni512{}} {
		mulAdd(set)
		butterflies(set, "fft", func(lo, hi unit) {
			set.mulAdd(lo, hi)
			set.add(hi, lo)
		})
		butterflies(set, "ifft", func(lo, hi unit) {
			set.add(hi, lo)
			set.mulAdd(lo, hi)
		})
	}
	build.Generate()
}

func function(name, signature string) {
	build.TEXT(name, build.NOSPLIT, signature)
	build.Pragma("noescape")
}

func finish() {
	build.VZEROUPPER()
	build.RET()
}

func pointer(param string) reg.Register { return build.Load(build.Param(param).Base(), build.GP64()) }
func length(param string) reg.Register  { return build.Load(build.Param(param).Len(), build.GP64()) }
func value(param string) reg.Register   { return build.Load(build.Param(param), build.GP64()) }

// eachUnit runs body for every unit of n bytes, n > 0. The body addresses the
// current unit through at.
func eachUnit(n reg.Register, body func(at func(base reg.Register) operand.Mem)) {
	offset := build.GP64()
	build.XORQ(offset, offset)
	build.Label("unit")
	body(func(base reg.Register) operand.Mem { return operand.Mem{Base: base, Index: offset, Scale: 1} })
	build.ADDQ(operand.U8(unitSize), offset)
	build.CMPQ(offset, n)
	build.JB(operand.LabelRef("unit"))
}

// entries finds the two table entries whose sum multiplies by the 16-bit value in factor.
func entries(table, factor reg.Register) (low, high operand.Mem) {
	l, h := build.GP64(), build.GP64()
	build.MOVQ(factor, l)
	build.ANDQ(operand.U32(0xff), l)
	build.SHLQ(operand.U8(entryShift), l)
	build.MOVQ(factor, h)
	build.SHRQ(operand.U8(8), h)
	build.SHLQ(operand.U8(entryShift), h)
	return operand.Mem{Base: table, Index: l, Scale: 1}, operand.Mem{Base: table, Index: h, Scale: 1, Disp: highHalf}
}

func mulAdd(set isa) {
	function("mulAdd"+set.name(), "func(dst, src []byte, factor uint64, table *[512][128]byte)")
	dst, src := pointer("dst"), pointer("src")
	set.begin()
	set.setFactor(entries(value("table"), value("factor")))
	eachUnit(length("src"), func(at func(reg.Register) operand.Mem) {
		sum := set.load(at(dst))
		set.mulAdd(sum, set.load(at(src)))
		set.store(at(dst), sum)
	})
	finish()
}

func butterflies(set isa, name string, butterfly func(lo, hi unit)) {
	function(name+set.name(), "func(data []byte, half int, factors []uint16, table *[512][128]byte)")
	lo, half, table := pointer("data"), value("half"), value("table")
	factors, runs := pointer("factors"), length("factors")
	set.begin()

	build.Label("run")
	factor, hi := build.GP64(), build.GP64()
	build.MOVWQZX(operand.Mem{Base: factors}, factor)
	set.setFactor(entries(table, factor))
	build.LEAQ(operand.Mem{Base: lo, Index: half, Scale: 1}, hi)
	eachUnit(half, func(at func(reg.Register) operand.Mem) {
		x, y := set.load(at(lo)), set.load(at(hi))
		butterfly(x, y)
		set.store(at(lo), x)
		set.store(at(hi), y)
	})
	build.LEAQ(operand.Mem{Base: hi, Index: half, Scale: 1}, lo)
	build.ADDQ(operand.U8(2), factors)
	build.DECQ(runs)
	build.JNZ(operand.LabelRef("run"))
	finish()
}

func pack() {
	order := build.GLOBL("evenThenOdd", build.RODATA|build.NOPTR)
	build.DATA(0, operand.U64(0x0e0c0a0806040200))
	build.DATA(8, operand.U64(0x0f0d0b0907050301))

	function("packAVX2", "func(dst, src []byte)")
	dst, src, shuffle := pointer("dst"), pointer("src"), build.YMM()
	build.VBROADCASTI128(order, shuffle)
	eachUnit(length("src"), func(at func(reg.Register) operand.Mem) {
		in, out := ymm{}.load(at(src)), unit{build.YMM(), build.YMM()}
		build.VPSHUFB(shuffle, in[0], in[0])
		build.VPSHUFB(shuffle, in[1], in[1])
		build.VPUNPCKLQDQ(in[1], in[0], out[0])
		build.VPUNPCKHQDQ(in[1], in[0], out[1])
		ymm{}.store(at(dst), out)
	})
	finish()
}

func unpackAdd() {
	function("unpackAddAVX2", "func(dst, src []byte)")
	dst, src := pointer("dst"), pointer("src")
	eachUnit(length("src"), func(at func(reg.Register) operand.Mem) {
		in, out := ymm{}.load(at(src)), unit{build.YMM(), build.YMM()}
		build.VPUNPCKLBW(in[1], in[0], out[0])
		build.VPUNPCKHBW(in[1], in[0], out[1])
		ymm{}.add(out, ymm{}.load(at(dst)))
		ymm{}.store(at(dst), out)
	})
	finish()
}
