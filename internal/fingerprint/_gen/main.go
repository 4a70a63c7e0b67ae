// This program writes BLAKE3's compression function for eight messages at once.
//
// Each of the sixteen state words has one AVX2 register, with a lane for each
// message. That leaves none to spare, so rotations borrow one.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	vectorSize = 32
	blockSize  = 64
)

var v = []reg.VecPhysical{
	reg.Y0, reg.Y1, reg.Y2, reg.Y3, reg.Y4, reg.Y5, reg.Y6, reg.Y7,
	reg.Y8, reg.Y9, reg.Y10, reg.Y11, reg.Y12, reg.Y13, reg.Y14, reg.Y15,
}

type generator struct {
	message, spill operand.Mem
	byteRotations  map[int]operand.Mem
}

func main() {
	build.ConstraintExpr("!purego")
	g := generator{byteRotations: map[int]operand.Mem{16: byteRotation("rotate16", 2), 8: byteRotation("rotate8", 1)}}

	build.TEXT("compressAVX2", 0, "func(chain *[8][8]uint32, lanes *[8]*byte, blocks int, words *[8]uint32, lastFlags uint32)")
	build.Pragma("noescape")
	g.message, g.spill = build.AllocLocal(16*vectorSize), build.AllocLocal(vectorSize)
	flagsWord := build.AllocLocal(8)
	load := func(name string) reg.Register { return build.Load(build.Param(name), build.GP64()) }
	chain, words := operand.Mem{Base: load("chain")}, operand.Mem{Base: load("words")}
	lanes, blocks := operand.Mem{Base: load("lanes")}, load("blocks")
	lastFlags, flags, offset := build.Load(build.Param("lastFlags"), build.GP32()), build.GP32(), build.GP64()

	for i := range 8 {
		build.VMOVDQU(chain.Offset(i*vectorSize), v[i])
	}
	build.MOVL(words.Offset(7*4), flags) // the first block's
	build.XORQ(offset, offset)

	build.Label("block")
	build.CMPQ(blocks, operand.U8(1))
	build.JNE(operand.LabelRef("flagged"))
	build.ORL(lastFlags, flags)
	build.Label("flagged")
	build.MOVL(flags, flagsWord)

	g.transpose(lanes, offset)
	for i := range 7 {
		build.VPBROADCASTD(words.Offset(4*i), v[8+i])
	}
	build.VPBROADCASTD(flagsWord, v[15])
	g.rounds()
	for i := range 8 {
		build.VPXOR(v[8+i], v[i], v[i])
	}

	build.XORL(flags, flags)
	build.ADDQ(operand.U8(blockSize), offset)
	build.DECQ(blocks)
	build.JNZ(operand.LabelRef("block"))

	for i := range 8 {
		build.VMOVDQU(v[i], chain.Offset(i*vectorSize))
	}
	build.VZEROUPPER()
	build.RET()
	build.Generate()
}

// byteRotation is a shuffle that rotates each word right by whole bytes.
func byteRotation(name string, bytes int) operand.Mem {
	table := build.GLOBL(name, build.RODATA|build.NOPTR)
	for at := 0; at < vectorSize; at += 4 {
		var word uint32
		for i := range 4 {
			word |= uint32(at%16+(i+bytes)%4) << (8 * i)
		}
		build.DATA(at, operand.U32(word))
	}
	return table
}

// transpose loads a block of each message, and stores each word of all eight as a vector.
func (g generator) transpose(lanes operand.Mem, offset reg.Register) {
	var blocks [8]operand.Mem
	for i := range blocks {
		blocks[i] = operand.Mem{Base: build.GP64(), Index: offset, Scale: 1}
		build.MOVQ(lanes.Offset(8*i), blocks[i].Base)
	}
	rows, pairs := v[8:12], v[12:]
	for quarter := range 4 {
		for i, row := range rows {
			build.VMOVDQU(blocks[i].Offset(16*quarter), row.AsX())
			build.VINSERTI128(operand.U8(1), blocks[4+i].Offset(16*quarter), row, row)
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
			build.VMOVDQU(row, g.message.Offset((4*quarter+i)*vectorSize))
		}
	}
}

func (g generator) rounds() {
	permutation := [16]int{2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8}
	var order [16]int
	for i := range order {
		order[i] = i
	}
	for range 7 {
		for diagonal := range 2 {
			g.halfMix(diagonal, order[8*diagonal:], 16, 12)
			g.halfMix(diagonal, order[8*diagonal+1:], 8, 7)
		}
		before := order
		for i, from := range permutation {
			order[i] = before[from]
		}
	}
}

// halfMix does half of the mixing function on all four columns or diagonals,
// step by step, so that their latencies overlap. It takes every other word.
func (g generator) halfMix(diagonal int, words []int, rotateD, rotateB int) {
	each := func(step func(i int, a, b, c, d reg.VecPhysical)) {
		for i := range 4 {
			step(i, v[i], v[4+(i+diagonal)%4], v[8+(i+2*diagonal)%4], v[12+(i+3*diagonal)%4])
		}
	}
	each(func(i int, a, _, _, _ reg.VecPhysical) { build.VPADDD(g.message.Offset(words[2*i]*vectorSize), a, a) })
	each(func(_ int, a, b, _, _ reg.VecPhysical) { build.VPADDD(b, a, a) })
	each(func(_ int, a, _, _, d reg.VecPhysical) { build.VPXOR(a, d, d) })
	each(func(_ int, _, _, _, d reg.VecPhysical) { build.VPSHUFB(g.byteRotations[rotateD], d, d) })
	each(func(_ int, _, _, c, d reg.VecPhysical) { build.VPADDD(d, c, c) })
	each(func(_ int, _, b, c, _ reg.VecPhysical) { build.VPXOR(c, b, b) })
	borrowed := v[8]
	build.VMOVDQU(borrowed, g.spill)
	each(func(_ int, _, b, _, _ reg.VecPhysical) {
		build.VPSRLD(operand.U8(rotateB), b, borrowed)
		build.VPSLLD(operand.U8(32-rotateB), b, b)
		build.VPOR(borrowed, b, b)
	})
	build.VMOVDQU(g.spill, borrowed)
}
