package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// avx2 has eight lanes and no register to spare. The message is on the stack,
// and rotations borrow a register.
type avx2 struct {
	words, spill  operand.Mem
	byteRotations map[int]operand.Mem
}

const vectorSize = 32

func newAVX2() *avx2 {
	return &avx2{byteRotations: map[int]operand.Mem{16: byteRotation("rotate16", 2), 8: byteRotation("rotate8", 1)}}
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

func (*avx2) state() []reg.VecPhysical {
	return []reg.VecPhysical{
		reg.Y0, reg.Y1, reg.Y2, reg.Y3, reg.Y4, reg.Y5, reg.Y6, reg.Y7,
		reg.Y8, reg.Y9, reg.Y10, reg.Y11, reg.Y12, reg.Y13, reg.Y14, reg.Y15,
	}
}

func (*avx2) name() string { return "AVX2" }
func (a *avx2) begin() {
	a.words = build.AllocLocal(16 * vectorSize)
	a.spill = build.AllocLocal(vectorSize)
}
func (a *avx2) message(word int) operand.Op             { return a.words.Offset(word * vectorSize) }
func (*avx2) move(from, to operand.Op)                  { build.VMOVDQU(from, to) }
func (*avx2) xor(from operand.Op, into reg.VecPhysical) { build.VPXOR(from, into, into) }

func (*avx2) insert(from operand.Mem, into reg.VecPhysical, quarter int) {
	build.VINSERTI128(operand.U8(quarter), from, into, into)
}

func (a *avx2) rotate(words []reg.VecPhysical, bits int) {
	if shuffle, wholeBytes := a.byteRotations[bits]; wholeBytes {
		for _, w := range words {
			build.VPSHUFB(shuffle, w, w)
		}
		return
	}
	borrowed := a.state()[8]
	a.move(borrowed, a.spill)
	for _, w := range words {
		build.VPSRLD(operand.U8(bits), w, borrowed)
		build.VPSLLD(operand.U8(32-bits), w, w)
		build.VPOR(borrowed, w, w)
	}
	a.move(a.spill, borrowed)
}

// avx512 has sixteen lanes, and registers for the message too.
type avx512 struct{}

func (avx512) state() []reg.VecPhysical {
	return []reg.VecPhysical{
		reg.Z0, reg.Z1, reg.Z2, reg.Z3, reg.Z4, reg.Z5, reg.Z6, reg.Z7,
		reg.Z8, reg.Z9, reg.Z10, reg.Z11, reg.Z12, reg.Z13, reg.Z14, reg.Z15,
	}
}

func (avx512) message(word int) operand.Op {
	return []reg.VecPhysical{
		reg.Z16, reg.Z17, reg.Z18, reg.Z19, reg.Z20, reg.Z21, reg.Z22, reg.Z23,
		reg.Z24, reg.Z25, reg.Z26, reg.Z27, reg.Z28, reg.Z29, reg.Z30, reg.Z31,
	}[word]
}

func (avx512) name() string                              { return "AVX512" }
func (avx512) begin()                                    {}
func (avx512) move(from, to operand.Op)                  { build.VMOVDQU32(from, to) }
func (avx512) xor(from operand.Op, into reg.VecPhysical) { build.VPXORD(from, into, into) }

func (avx512) insert(from operand.Mem, into reg.VecPhysical, quarter int) {
	build.VINSERTI32X4(operand.U8(quarter), from, into, into)
}

func (avx512) rotate(words []reg.VecPhysical, bits int) {
	for _, w := range words {
		build.VPRORD(operand.U8(bits), w, w)
	}
}
