package body

import (
	"bytes"
	"math/bits"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// Start opens a set.
type Start struct {
	Parent     packetio.SetID
	ParentRoot packetio.Ref // without a parent: zero, or in the draft, random
	BlockSize  uint64
	Generator  []byte
}

// Encode returns the body.
func (s Start) Encode(d packetio.Dialect) []byte {
	var w writer
	w.bytes(s.Parent[:])
	w.bytes(s.ParentRoot[:])
	w.uint(8, s.BlockSize)
	w.text(pick(d, 1, 8), string(s.Generator))
	return w
}

// Packet returns the Start packet of a new set, whose ID follows from seed.
func (s Start) Packet(d packetio.Dialect, seed fingerprint.Sum) packetio.Packet {
	prefix := seed[:]
	// The draft's ID is the hash of the body alone, so the seed goes inside. A child has
	// no room for it, and all children of one parent would share an ID.
	if isDraft(d) && s.Parent == (packetio.SetID{}) {
		prefix = nil
		s.ParentRoot = seed
	}
	encoded := s.Encode(d)
	id := Hashes(d).Sum(append(prefix, encoded...))
	return d.New(packetio.SetID(id[:]), TypeStart, encoded)
}

// ParseStart reads a Start packet.
func ParseStart(p packetio.Packet) (Start, error) {
	parse := func(skip uint64) (Start, error) {
		r := read(p)
		r.bytes(skip)
		s := Start{Parent: r.set(), ParentRoot: r.sum(), BlockSize: r.uint(8)}
		s.Generator = r.bytes(r.uint(pick(p.Dialect(), 1, 8)))
		return s, r.finish()
	}
	s, err := parse(0)
	if err != nil && !isDraft(p.Dialect()) {
		return parse(8) // the written specification puts random bytes first
	}
	return s, err
}

// A Code is a kind of matrix.
type Code uint8

// The kinds of matrix.
const (
	Cauchy Code = iota
	FFT
	Sparse
	Explicit
)

// Matrix describes a code.
type Matrix struct {
	Code       Code
	First, End uint64 // the blocks covered; End 0 means up to the last

	LogRows uint8  // FFT: a cohort can have 1<<LogRows rows
	Cohorts uint64 // FFT: at least 1

	Rows, PerBlock, Seed uint64 // sparse: each block is in PerBlock of the rows

	Terms []byte // explicit: each an 8-byte block index and a factor
}

var codes = map[packetio.Type]Code{
	TypeCauchy:   Cauchy,
	TypeFFT:      FFT,
	TypeDraftFFT: FFT,
	TypeSparse:   Sparse,
	TypeExplicit: Explicit,
}

// IsMatrix reports whether ParseMatrix reads packets of type t.
func IsMatrix(t packetio.Type) bool {
	_, ok := codes[t]
	return ok
}

// Encode returns the packet's type and body.
func (m Matrix) Encode(d packetio.Dialect) (packetio.Type, []byte) {
	var w writer
	w.uint(8, m.First)
	w.uint(8, m.End)
	switch m.Code {
	case FFT:
		w.uint(1, uint64(m.LogRows))
		w.uint((bits.Len64(m.Cohorts-1)+7)/8, m.Cohorts-1)
		return pick(d, TypeFFT, TypeDraftFFT), w
	case Sparse:
		w.uint(8, m.Rows)
		w.uint(8, m.PerBlock)
		w.uint(8, m.Seed)
		return TypeSparse, w
	case Explicit:
		return TypeExplicit, m.Terms
	}
	w.uint(8, 0) // how many rows to expect: unknown
	return TypeCauchy, w
}

// ParseMatrix reads a matrix packet.
func ParseMatrix(p packetio.Packet) (Matrix, error) {
	r := read(p)
	m := Matrix{Code: codes[p.Type()], Cohorts: 1}
	if m.Code == Explicit {
		m.Terms = r.remainder()
		return m, nil
	}
	m.First = r.uint(8)
	m.End = r.uint(8)
	switch m.Code {
	case FFT:
		m.LogRows = uint8(r.uint(1))
		r.require(m.LogRows < 16 && len(r.rest) <= 4)
		m.Cohorts = 1 + r.uint(len(r.rest))
	case Sparse:
		m.Rows = r.uint(8)
		m.PerBlock = r.uint(8)
		m.Seed = r.uint(8)
		r.require(1 <= m.PerBlock && m.PerBlock <= m.Rows)
	default:
		r.uint(8) // how many rows to expect
	}
	return m, r.finish()
}

// HasFFT reports whether the dialect has a packet of its own for the FFT code.
func HasFFT(d packetio.Dialect) bool { return !isDraft(d) }

// FirstCauchyPoint is the field element that stands for block 0 in a Cauchy matrix.
func FirstCauchyPoint(d packetio.Dialect) int { return pick(d, 0, 1) }

// What a Data and a Recovery packet add to their block.
const (
	DataOverhead     = packetio.HeaderSize + 8
	RecoveryOverhead = DataOverhead + 2*len(packetio.Ref{})
)

// Data carries an input block.
type Data struct {
	Index uint64
	Block []byte
}

// AddTo adds the whole packet.
func (b Data) AddTo(packets *packetio.Builder, set packetio.SetID) {
	index := littleEndian(b.Index)
	packets.Add(set, TypeData, index[:], b.Block)
}

// ParseData reads a Data packet.
func ParseData(p packetio.Packet) (Data, error) {
	r := read(p)
	b := Data{Index: r.uint(8), Block: r.remainder()}
	return b, r.finish()
}

// Recovery carries a recovery block.
type Recovery struct {
	Root, Matrix packetio.Ref
	Index        uint64
	Block        []byte
}

// AddTo adds the whole packet.
func (b Recovery) AddTo(packets *packetio.Builder, set packetio.SetID) {
	index := littleEndian(b.Index)
	first, second := b.Root, b.Matrix
	if isDraft(packets.Dialect) {
		first, second = second, first
	}
	packets.Add(set, TypeRecovery, first[:], second[:], index[:], b.Block)
}

// ParseRecovery reads a Recovery packet.
func ParseRecovery(p packetio.Packet) (Recovery, error) {
	r := read(p)
	b := Recovery{Root: r.sum(), Matrix: r.sum(), Index: r.uint(8), Block: r.remainder()}
	if isDraft(p.Dialect()) {
		b.Root, b.Matrix = b.Matrix, b.Root
	}
	return b, r.finish()
}

func littleEndian(v uint64) (b [8]byte) {
	for i := range b {
		b[i] = byte(v >> (8 * i))
	}
	return b
}

// External holds the checksums of consecutive blocks that are stored elsewhere.
type External struct {
	First  uint64
	Checks []byte // as AppendCheck writes them
}

// CheckSize is the size of one block's entry in an External Data packet.
func CheckSize(d packetio.Dialect) int { return pick(d, 24, 16) }

// AppendCheck adds the entry for block to dst.
func AppendCheck(dst []byte, d packetio.Dialect, block []byte) []byte {
	return appendCheck(dst, d, block, Hashes(d).Sum(block))
}

// AppendChecks is AppendCheck for each block, and some times faster for small ones.
func AppendChecks(dst []byte, d packetio.Dialect, blocks [][]byte) []byte {
	sums := make([]fingerprint.Sum, len(blocks))
	Hashes(d).SumEach(sums, blocks)
	for i, block := range blocks {
		dst = appendCheck(dst, d, block, sums[i])
	}
	return dst
}

func appendCheck(dst []byte, d packetio.Dialect, block []byte, sum fingerprint.Sum) []byte {
	crc := littleEndian(Hashes(d).CRC(block))
	return append(append(dst, crc[:crcSize(d)]...), sum[:CheckSize(d)-crcSize(d)]...)
}

// HasCheck reports whether a block has the hash in an entry, which may be nil.
func HasCheck(d packetio.Dialect, block, check []byte) bool {
	if len(check) != CheckSize(d) {
		return false
	}
	sum := Hashes(d).Sum(block)
	return bytes.HasPrefix(sum[:], check[crcSize(d):])
}

// CheckCRC returns the checksum in an entry.
func CheckCRC(d packetio.Dialect, check []byte) uint64 {
	r := reader{rest: check}
	return r.uint(crcSize(d))
}

// Encode returns the body.
func (e External) Encode() []byte {
	first := littleEndian(e.First)
	return append(first[:], e.Checks...)
}

// ParseExternal reads an External Data packet.
func ParseExternal(p packetio.Packet) (External, error) {
	r := read(p)
	e := External{First: r.uint(8), Checks: r.remainder()}
	r.require(len(e.Checks)%CheckSize(p.Dialect()) == 0)
	return e, r.finish()
}

// Index ties a set to the set whose one file is its index.
type Index struct {
	Set  packetio.SetID
	Root packetio.Ref
}

// Encode returns the body.
func (x Index) Encode() []byte {
	w := writer{version}
	w.bytes(x.Set[:])
	w.bytes(x.Root[:])
	return w
}

// ParseIndex reads an index packet.
func ParseIndex(p packetio.Packet) (Index, error) {
	r := read(p)
	r.require(r.uint(1) == version)
	x := Index{Set: r.set(), Root: r.sum()}
	return x, r.finish()
}
