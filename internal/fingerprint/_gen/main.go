// This program writes BLAKE3's compression function for many messages at once.
//
// Each of the sixteen state words has one register, with a lane for each message.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	blockSize = 64
	wordSize  = 64 // of a chain in memory, which has room for sixteen lanes
)

// An isa emits the steps that differ between instruction sets.
type isa interface {
	name() string
	state() []reg.VecPhysical
	begin()
	move(from, to operand.Op)
	xor(from operand.Op, into reg.VecPhysical)
	insert(from operand.Mem, into reg.VecPhysical, quarter int)
	rotate(words []reg.VecPhysical, bits int) // to the right
	message(word int) operand.Op
}

func main() {
	build.ConstraintExpr("!purego")
	compress(newAVX2())
	compress(avx512{})
	build.Generate()
}

func compress(set isa) {
	const signature = "func(chain *[8][16]uint32, lanes *[16]*byte, blocks int, words *[8]uint32, lastFlags uint32)"
	build.TEXT("compress"+set.name(), 0, signature)
	build.Pragma("noescape")
	set.begin()
	v := set.state()
	flagsWord := build.AllocLocal(8)
	load := func(name string) reg.Register { return build.Load(build.Param(name), build.GP64()) }
	chain := operand.Mem{Base: load("chain")}
	words := operand.Mem{Base: load("words")}
	lanes := operand.Mem{Base: load("lanes")}
	blocks := load("blocks")
	lastFlags := build.Load(build.Param("lastFlags"), build.GP32())
	flags := build.GP32()
	offset := build.GP64()

	for i := range 8 {
		set.move(chain.Offset(i*wordSize), v[i])
	}
	build.MOVL(words.Offset(7*4), flags) // the first block's
	build.XORQ(offset, offset)

	build.Label("block")
	build.CMPQ(blocks, operand.U8(1))
	build.JNE(operand.LabelRef("flagged"))
	build.ORL(lastFlags, flags)
	build.Label("flagged")
	build.MOVL(flags, flagsWord)

	transpose(set, lanes, offset)
	for i := range 7 {
		build.VPBROADCASTD(words.Offset(4*i), v[8+i])
	}
	build.VPBROADCASTD(flagsWord, v[15])
	rounds(set)
	for i := range 8 {
		set.xor(v[8+i], v[i])
	}

	build.XORL(flags, flags)
	build.ADDQ(operand.U8(blockSize), offset)
	build.DECQ(blocks)
	build.JNZ(operand.LabelRef("block"))

	for i := range 8 {
		set.move(v[i], chain.Offset(i*wordSize))
	}
	build.VZEROUPPER()
	build.RET()
}

// transpose loads a block of each message, and makes a vector of each word.
func transpose(set isa, lanes operand.Mem, offset reg.Register) {
	const ahead = 3 * blockSize
	rows := set.state()[8:12]
	pairs := set.state()[12:]
	for quarter := range 4 {
		for lane := range int(rows[0].Size()) / 4 {
			block := operand.Mem{Base: build.GP64(), Index: offset, Scale: 1}
			build.MOVQ(lanes.Offset(8*lane), block.Base)
			if lane < len(rows) {
				build.VMOVDQU(block.Offset(16*quarter), rows[lane].AsX())
			} else {
				set.insert(block.Offset(16*quarter), rows[lane%4], lane/4)
			}
			if lane%4 == quarter {
				build.PREFETCHT0(block.Offset(ahead))
			}
		}
		build.VPUNPCKLDQ(rows[1], rows[0], pairs[0])
		build.VPUNPCKHDQ(rows[1], rows[0], pairs[1])
		build.VPUNPCKLDQ(rows[3], rows[2], pairs[2])
		build.VPUNPCKHDQ(rows[3], rows[2], pairs[3])
		build.VPUNPCKLQDQ(pairs[2], pairs[0], rows[0])
		build.VPUNPCKHQDQ(pairs[2], pairs[0], rows[1])
		build.VPUNPCKLQDQ(pairs[3], pairs[1], rows[2])
		build.VPUNPCKHQDQ(pairs[3], pairs[1], rows[3])
		for i, row := range rows {
			set.move(row, set.message(4*quarter+i))
		}
	}
}

func rounds(set isa) {
	permutation := [16]int{2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8}
	var order [16]int
	for i := range order {
		order[i] = i
	}
	for range 7 {
		for diagonal := range 2 {
			halfMix(set, diagonal, order[8*diagonal:], 16, 12)
			halfMix(set, diagonal, order[8*diagonal+1:], 8, 7)
		}
		before := order
		for i, from := range permutation {
			order[i] = before[from]
		}
	}
}

// halfMix does half of the mixing function on all four columns or diagonals,
// step by step, so that their latencies overlap. It takes every other word.
func halfMix(set isa, diagonal int, words []int, rotateD, rotateB int) {
	v := set.state()
	each := func(step func(i int, a, b, c, d reg.VecPhysical)) {
		for i := range 4 {
			step(i, v[i], v[4+(i+diagonal)%4], v[8+(i+2*diagonal)%4], v[12+(i+3*diagonal)%4])
		}
	}
	each(func(i int, a, _, _, _ reg.VecPhysical) { build.VPADDD(set.message(words[2*i]), a, a) })
	each(func(_ int, a, b, _, _ reg.VecPhysical) { build.VPADDD(b, a, a) })
	each(func(_ int, a, _, _, d reg.VecPhysical) { set.xor(a, d) })
	set.rotate(v[12:], rotateD)
	each(func(_ int, _, _, c, d reg.VecPhysical) { build.VPADDD(d, c, c) })
	each(func(_ int, _, b, c, _ reg.VecPhysical) { set.xor(c, b) })
	set.rotate(v[4:8], rotateB)
}
