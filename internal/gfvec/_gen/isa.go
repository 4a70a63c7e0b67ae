package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A unit is the registers that hold 64 bytes, or half of that.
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

	// oneRegister returns an isa for narrow factors alone, whose units are one
	// register of size bytes.
	oneRegister() (_ isa, size int)
}

func everyWord(word uint16, vector reg.VecVirtual) reg.VecVirtual {
	scalar := build.GP64()
	build.MOVQ(operand.U32(word), scalar)
	build.VMOVQ(scalar, vector.AsX())
	build.VPBROADCASTW(vector.AsX(), vector)
	return vector
}
