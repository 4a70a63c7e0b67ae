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
		butterflies(set, "fft", func(lo, hi operand.Mem, times multiplier) (x, y unit) {
			y = set.load(hi)
			x = times(y, inMemory(lo))
			return x, set.add(y, x.operands())
		})
		butterflies(set, "ifft", func(lo, hi operand.Mem, times multiplier) (x, y unit) {
			x = set.load(lo)
			y = set.add(x, inMemory(hi))
			return times(y, x.operands()), y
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
func eachUnit(label string, n reg.Register, body func(at func(base reg.Register) operand.Mem)) {
	offset := build.GP64()
	build.XORQ(offset, offset)
	build.Label(label)
	body(func(base reg.Register) operand.Mem { return operand.Mem{Base: base, Index: offset, Scale: 1} })
	build.ADDQ(operand.U8(unitSize), offset)
	build.CMPQ(offset, n)
	build.JB(operand.LabelRef(label))
}

// entry finds the table entry for one byte of a factor.
func entry(table, factor reg.Register, position int) operand.Mem {
	index := build.GP64()
	build.MOVQ(factor, index)
	if position == 0 {
		build.ANDQ(operand.U32(0xff), index)
	} else {
		build.SHRQ(operand.U8(8), index)
	}
	build.SHLQ(operand.U8(entryShift), index)
	return operand.Mem{Base: table, Index: index, Scale: 1, Disp: position * highHalf}
}

// eachUnitTimes is eachUnit with a factor. It writes the loop twice: a narrow
// factor keeps a symbol's two bytes apart, and so needs half the work.
func eachUnitTimes(set isa, n, factor, table, narrowBelow reg.Register, body func(at func(reg.Register) operand.Mem, times multiplier)) {
	loop := func(label string, times multiplier) {
		eachUnit(label, n, func(at func(reg.Register) operand.Mem) { body(at, times) })
	}
	low := entry(table, factor, 0)
	build.CMPQ(factor, narrowBelow)
	build.JAE(operand.LabelRef("wide"))
	loop("narrowUnit", set.narrow(low))
	build.JMP(operand.LabelRef("done"))
	build.Label("wide")
	loop("wideUnit", set.wide(low, entry(table, factor, 1)))
	build.Label("done")
}

func mulAdd(set isa) {
	function("mulAdd"+set.name(), "func(dst, src []byte, factor uint64, table *[512][128]byte, narrowBelow int)")
	dst, src := pointer("dst"), pointer("src")
	set.begin()
	eachUnitTimes(set, length("src"), value("factor"), value("table"), value("narrowBelow"), func(at func(reg.Register) operand.Mem, times multiplier) {
		set.store(at(dst), times(set.load(at(src)), inMemory(at(dst))))
	})
	finish()
}

func butterflies(set isa, name string, butterfly func(lo, hi operand.Mem, times multiplier) (x, y unit)) {
	function(name+set.name(), "func(data []byte, half int, factors []uint16, table *[512][128]byte, narrowBelow int)")
	lo, half, table, narrowBelow := pointer("data"), value("half"), value("table"), value("narrowBelow")
	factors, runs := pointer("factors"), length("factors")
	set.begin()

	build.Label("run")
	factor, hi := build.GP64(), build.GP64()
	build.MOVWQZX(operand.Mem{Base: factors}, factor)
	build.LEAQ(operand.Mem{Base: lo, Index: half, Scale: 1}, hi)
	eachUnitTimes(set, half, factor, table, narrowBelow, func(at func(reg.Register) operand.Mem, times multiplier) {
		x, y := butterfly(at(lo), at(hi), times)
		set.store(at(lo), x)
		set.store(at(hi), y)
	})
	build.LEAQ(operand.Mem{Base: hi, Index: half, Scale: 1}, lo)
	build.ADDQ(operand.U8(2), factors)
	build.DECQ(runs)
	build.JNZ(operand.LabelRef("run"))
	finish()
}

// shear returns the step that adds a linear function of each high byte to its
// low byte. The function is given as a table for each nibble.
func shear() func(u unit) unit {
	var a avx2
	a.begin()
	tables := a.load(operand.Mem{Base: value("shear")})
	return func(u unit) unit {
		sum := operand.Op(u[0])
		for position, table := range tables {
			sum = a.lookUp(table, a.nibbles(u[1], position), sum)
		}
		return unit{sum.(reg.VecVirtual), u[1]}
	}
}

func pack() {
	order := build.GLOBL("evenThenOdd", build.RODATA|build.NOPTR)
	build.DATA(0, operand.U64(0x0e0c0a0806040200))
	build.DATA(8, operand.U64(0x0f0d0b0907050301))

	function("packAVX2", "func(dst, src []byte, shear *[64]byte)")
	dst, src, shuffle, sheared := pointer("dst"), pointer("src"), build.YMM(), shear()
	build.VBROADCASTI128(order, shuffle)
	eachUnit("unit", length("src"), func(at func(reg.Register) operand.Mem) {
		in, out := ymm{}.load(at(src)), unit{build.YMM(), build.YMM()}
		build.VPSHUFB(shuffle, in[0], in[0])
		build.VPSHUFB(shuffle, in[1], in[1])
		build.VPUNPCKLQDQ(in[1], in[0], out[0])
		build.VPUNPCKHQDQ(in[1], in[0], out[1])
		ymm{}.store(at(dst), sheared(out))
	})
	finish()
}

func unpackAdd() {
	function("unpackAddAVX2", "func(dst, src []byte, shear *[64]byte)")
	dst, src, sheared := pointer("dst"), pointer("src"), shear()
	eachUnit("unit", length("src"), func(at func(reg.Register) operand.Mem) {
		in, out := sheared(ymm{}.load(at(src))), unit{build.YMM(), build.YMM()}
		build.VPUNPCKLBW(in[1], in[0], out[0])
		build.VPUNPCKHBW(in[1], in[0], out[1])
		ymm{}.store(at(dst), ymm{}.add(out, inMemory(at(dst))))
	})
	finish()
}
