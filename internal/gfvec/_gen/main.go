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

	// ahead is how far cold data is fetched early. The processor's own guess ends at each page.
	ahead = 4096
)

func main() {
	build.ConstraintExpr("!purego")
	pack()
	unpackAdd()
	for _, set := range []isa{&avx2{}, &avx512{}, &gfni256{}, &gfni512{}} {
		mulAdd(set)
		oneLayer(set, "fft", forward)
		oneLayer(set, "ifft", inverse)
		twoLayers(set, "fft2", forward, outerFirst, false)
		twoLayers(set, "ifft2", inverse, innerFirst, false)
		twoLayers(set, "ifft2Add", inverse, innerFirst, true)
	}
	for _, set := range []isa{&avx512{}, &gfni512{}} {
		twoLayersOfRuns(set, "fftRuns", forward, outerFirst, false)
		twoLayersOfRuns(set, "ifftRuns", inverse, innerFirst, false)
		twoLayersOfRuns(set, "packRuns", inverse, innerFirst, true)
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

// eachUnit runs body for every size bytes out of n, n > 0. The body addresses
// the current ones through at.
func eachUnit(label string, n reg.Register, size int, body func(at func(base reg.Register) operand.Mem)) {
	offset := build.GP64()
	build.XORQ(offset, offset)
	build.Label(label)
	body(func(base reg.Register) operand.Mem { return operand.Mem{Base: base, Index: offset, Scale: 1} })
	build.ADDQ(operand.U8(size), offset)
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
func eachUnitTimes(
	set isa, n, factor, table, narrowBelow reg.Register, body func(at func(reg.Register) operand.Mem, times multiplier),
) {
	loop := func(label string, times multiplier) {
		eachUnit(label, n, unitSize, func(at func(reg.Register) operand.Mem) { body(at, times) })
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
	function("mulAdd"+set.name(), "func(dst, src []byte, factor uint64, table *[513][128]byte, narrowBelow int)")
	dst, src := pointer("dst"), pointer("src")
	set.begin()
	n := length("src")
	factor := value("factor")
	table := value("table")
	narrowBelow := value("narrowBelow")
	eachUnitTimes(set, n, factor, table, narrowBelow, func(at func(reg.Register) operand.Mem, times multiplier) {
		build.PREFETCHT1(at(dst).Offset(ahead))
		set.store(at(dst), times(set.load(at(src)), inMemory(at(dst))))
	})
	finish()
}

// A butterfly returns the new values of two units.
type butterfly func(set isa, lo, hi unit, times multiplier) (x, y unit)

func forward(set isa, lo, hi unit, times multiplier) (x, y unit) {
	x = times(hi, lo.operands())
	return x, set.add(hi, x.operands())
}

func inverse(set isa, lo, hi unit, times multiplier) (x, y unit) {
	y = set.add(lo, hi.operands())
	return times(y, lo.operands()), y
}

func oneLayer(set isa, name string, step butterfly) {
	function(name+set.name(), "func(data []byte, half int, factors []uint16, table *[513][128]byte, narrowBelow int)")
	lo := pointer("data")
	half := value("half")
	table := value("table")
	narrowBelow := value("narrowBelow")
	factors, runs := pointer("factors"), length("factors")
	set.begin()

	build.Label("run")
	factor := build.GP64()
	hi := build.GP64()
	build.MOVWQZX(operand.Mem{Base: factors}, factor)
	build.LEAQ(operand.Mem{Base: lo, Index: half, Scale: 1}, hi)
	eachUnitTimes(set, half, factor, table, narrowBelow, func(at func(reg.Register) operand.Mem, times multiplier) {
		x, y := step(set, set.load(at(lo)), set.load(at(hi)), times)
		set.store(at(lo), x)
		set.store(at(hi), y)
	})
	build.LEAQ(operand.Mem{Base: hi, Index: half, Scale: 1}, lo)
	build.ADDQ(operand.U8(2), factors)
	build.DECQ(runs)
	build.JNZ(operand.LabelRef("run"))
	finish()
}

// A pair is the quarters of one butterfly, and which factor it has.
type pair struct{ lo, hi, factor int }

var (
	outerFirst = []pair{{0, 2, 0}, {1, 3, 0}, {0, 1, 1}, {2, 3, 2}}
	innerFirst = []pair{{0, 1, 1}, {2, 3, 2}, {0, 2, 0}, {1, 3, 0}}
)

// twoLayers makes one trip through memory. It stores the result, or adds it times
// the fourth factor. Wide factors would not fit the registers.
func twoLayers(whole isa, name string, step butterfly, pairs []pair, adds bool) {
	function(name+whole.name(), "func(dst, src []byte, factors [4]uint16, table *[513][128]byte)")
	set, size := whole.oneRegister()
	set.begin()
	table := value("table")
	narrow := func(i int) multiplier {
		return set.narrow(entry(table, build.Load(build.Param("factors").Index(i), build.GP64()), 0))
	}
	times := []multiplier{narrow(0), narrow(1), narrow(2)}
	if adds {
		times = append(times, narrow(3))
	}
	quarter := length("src")
	build.SHRQ(operand.U8(2), quarter)
	dst, src := quarters(pointer("dst"), quarter), quarters(pointer("src"), quarter)
	eachUnit("unit", quarter, size, func(at func(reg.Register) operand.Mem) {
		var units [4]unit
		for i := range units {
			units[i] = set.load(at(src[i]))
		}
		for _, p := range pairs {
			units[p.lo], units[p.hi] = step(set, units[p.lo], units[p.hi], times[p.factor])
		}
		for i, u := range units {
			if adds {
				build.PREFETCHT0(at(dst[i]).Offset(ahead / 4))
				u = times[3](u, inMemory(at(dst[i])))
			}
			set.store(at(dst[i]), u)
		}
	})
	finish()
}

func quarters(start, quarter reg.Register) (starts [4]reg.Register) {
	starts[0] = start
	for i := 1; i < len(starts); i++ {
		starts[i] = build.GP64()
		build.LEAQ(operand.Mem{Base: starts[i-1], Index: quarter, Scale: 1}, starts[i])
	}
	return starts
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
	function("packAVX2", "func(dst, src []byte, shear *[64]byte, fetchAhead int)")
	dst := pointer("dst")
	src := pointer("src")
	fetched := value("fetchAhead")
	build.ADDQ(src, fetched)
	shuffle := build.YMM()
	sheared := shear()
	build.VBROADCASTI128(evenThenOdd(), shuffle)
	eachUnit("unit", length("src"), unitSize, func(at func(reg.Register) operand.Mem) {
		build.PREFETCHT0(at(fetched))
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
	dst := pointer("dst")
	src := pointer("src")
	sheared := shear()
	eachUnit("unit", length("src"), unitSize, func(at func(reg.Register) operand.Mem) {
		in, out := sheared(ymm{}.load(at(src))), unit{build.YMM(), build.YMM()}
		build.VPUNPCKLBW(in[1], in[0], out[0])
		build.VPUNPCKHBW(in[1], in[0], out[1])
		ymm{}.store(at(dst), ymm{}.add(out, inMemory(at(dst))))
	})
	finish()
}
