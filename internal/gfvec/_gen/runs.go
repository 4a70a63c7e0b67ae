package main

import (
	"sync"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// runsAhead is how many runs before its turn a plain row is fetched. Rows lie a stripe
// apart, where the processor foresees nothing.
const runsAhead = 2

// A loader returns a packed unit.
type loader func(from operand.Mem) unit

// twoLayersOfRuns is twoLayers for any factors, and for many runs of four parts each. Only
// 512-bit code has the registers. If it packs, the parts of src are plain rows.
func twoLayersOfRuns(set isa, name string, step butterfly, pairs []pair, packs bool) {
	function(name+set.name(), "func(dst, src []byte, part, stride int, outer, inner []uint16, table *[513][128]byte, narrowBelow int)")
	set.begin()
	k := runsKernel{set: set, step: step, pairs: pairs, load: set.load, dst: newCursor("dst", "part"), src: newCursor("src", "stride")}
	if packs {
		k.load = packingLoader(set)
		k.fetches = true
	}
	outer, inner := pointer("outer"), pointer("inner")
	runs := length("outer")

	build.Label("run")
	factors := []operand.Mem{{Base: outer}, {Base: inner}, {Base: inner, Disp: 2}}
	widest := build.GP64()
	build.XORQ(widest, widest)
	for _, at := range factors {
		build.ORQ(loadFactor(at), widest)
	}
	build.CMPQ(widest, value("narrowBelow"))
	build.JAE(operand.LabelRef("wide"))
	k.run("narrowUnit", factors, func(table, factor reg.Register) multiplier { return set.narrow(entry(table, factor, 0)) })
	build.JMP(operand.LabelRef("done"))
	build.Label("wide")
	k.run("wideUnit", factors, func(table, factor reg.Register) multiplier {
		return set.wide(entry(table, factor, 0), entry(table, factor, 1))
	})
	build.Label("done")
	k.dst.nextRun(k.dst.stride)
	k.src.nextRun(k.dst.stride)
	build.ADDQ(operand.U8(2), outer)
	build.ADDQ(operand.U8(4), inner)
	build.DECQ(runs)
	build.JNZ(operand.LabelRef("run"))
	finish()
}

func loadFactor(at operand.Mem) reg.Register {
	factor := build.GP64()
	build.MOVWQZX(at, factor)
	return factor
}

// A cursor is a place in the first of four parts.
type cursor struct{ at, stride reg.Register }

func newCursor(slice, stride string) cursor { return cursor{at: pointer(slice), stride: value(stride)} }

// parts returns the same place in each part, so many runs on.
func (c cursor) parts(runs int) [4]operand.Mem {
	first := c.at
	if runs > 0 {
		first = build.GP64()
		build.LEAQ(operand.Mem{Base: c.at, Index: c.stride, Scale: uint8(4 * runs)}, first)
	}
	third := build.GP64()
	build.LEAQ(operand.Mem{Base: first, Index: c.stride, Scale: 2}, third)
	return [4]operand.Mem{{Base: first}, {Base: first, Index: c.stride, Scale: 1}, {Base: third}, {Base: third, Index: c.stride, Scale: 1}}
}

// nextRun moves on from the end of a first part of so many bytes.
func (c cursor) nextRun(part reg.Register) {
	build.SUBQ(part, c.at)
	build.LEAQ(operand.Mem{Base: c.at, Index: c.stride, Scale: 4}, c.at)
}

type runsKernel struct {
	set      isa
	step     butterfly
	pairs    []pair
	load     loader
	fetches  bool
	dst, src cursor
}

// run emits the loop over one run's units.
func (k runsKernel) run(label string, factors []operand.Mem, prepare func(table, factor reg.Register) multiplier) {
	var times []multiplier
	for _, at := range factors {
		times = append(times, prepare(value("table"), loadFactor(at)))
	}
	left := value("part")
	build.Label(label)
	if k.fetches {
		for _, at := range k.src.parts(runsAhead) {
			build.PREFETCHT0(at)
		}
	}
	var units [4]unit
	for i, at := range k.src.parts(0) {
		units[i] = k.load(at)
	}
	for _, p := range k.pairs {
		units[p.lo], units[p.hi] = k.step(k.set, units[p.lo], units[p.hi], times[p.factor])
	}
	for i, at := range k.dst.parts(0) {
		k.set.store(at, units[i])
	}
	build.ADDQ(operand.U8(unitSize), k.src.at)
	build.ADDQ(operand.U8(unitSize), k.dst.at)
	build.SUBQ(operand.U8(unitSize), left)
	build.JNZ(operand.LabelRef(label))
}

// packingLoader does what packAVX2 does. The shear is the table's last entry.
func packingLoader(set isa) loader {
	const shearEntry = 512 << entryShift
	shear := set.narrow(operand.Mem{Base: value("table"), Disp: shearEntry})
	bytes, lowFirst, highFirst := build.ZMM(), build.ZMM(), build.ZMM()
	build.VBROADCASTI32X4(evenThenOdd(), bytes)
	build.VPMOVZXBQ(wordOrders(), lowFirst)
	build.VPMOVZXBQ(wordOrders().Offset(4), highFirst)
	lowHalf := build.K()
	four := build.GP32()
	build.MOVL(operand.U32(0x0f), four)
	build.KMOVW(four, lowHalf)
	return func(from operand.Mem) unit {
		plain := set.load(from)
		packed, high := unit{build.ZMM()}, unit{build.ZMM()}
		build.VPSHUFB(bytes, plain[0], plain[0])
		build.VPERMQ(plain[0], lowFirst, packed[0])
		build.VPERMQ_Z(plain[0], highFirst, lowHalf, high[0])
		return shear(high, packed.operands())
	}
}

// evenThenOdd sorts 16 bytes, and wordOrders then sorts the eight words of a unit.
var (
	evenThenOdd = constant("evenThenOdd", 0x0e0c0a0806040200, 0x0f0d0b0907050301)
	wordOrders  = constant("wordOrders", 0x0703050106020400, 0)
)

func constant(name string, words ...uint64) func() operand.Mem {
	return sync.OnceValue(func() operand.Mem {
		at := build.GLOBL(name, build.RODATA|build.NOPTR)
		for i, word := range words {
			build.DATA(8*i, operand.U64(word))
		}
		return at
	})
}
