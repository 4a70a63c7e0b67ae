package body

import (
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// LeadSize is how much of a file's start its Lead covers.
const LeadSize = 16384

// File describes a file's name and content.
type File struct {
	Name    string
	Lead    fingerprint.Sum // from [Lead]
	Hash    fingerprint.Sum // standard only; zero for none
	Options []packetio.Ref  // standard only
	Chunks  []Chunk
}

// A Chunk is a range of a file: whole blocks, then a tail shorter than a block.
type Chunk struct {
	Length      uint64
	Unprotected bool            // its bytes are in no block
	Hash        fingerprint.Sum // draft only
	FirstBlock  uint64
	Tail        Tail
}

// A Tail lies at an offset in a block, or is inline if [IsInline] says so.
type Tail struct {
	Inline        string
	CRC           uint64
	Hash          fingerprint.Sum
	Block, Offset uint64
}

const standardTailLead = 40

// IsInline reports whether a tail of this size is stored in the File packet.
func IsInline(d packetio.Dialect, size uint64) bool { return !isDraft(d) && size < standardTailLead }

// TailWindow is how many bytes of a tail its checksum covers, or 0 if that is all of them.
func TailWindow(d packetio.Dialect) int { return pick(d, standardTailLead, 0) }

// HashesChunks reports whether files are verified chunk by chunk, not as a whole.
func HashesChunks(d packetio.Dialect) bool { return isDraft(d) }

// HasOptions reports whether a tree's packets name their permissions and links.
// Otherwise those name what they belong to.
func HasOptions(d packetio.Dialect) bool { return !isDraft(d) }

// Describe fills in what the tail's content decides.
func (t *Tail) Describe(d packetio.Dialect, content []byte) {
	if IsInline(d, uint64(len(content))) {
		t.Inline = string(content)
		return
	}
	t.CRC = Hashes(d).CRC(content[:pick(d, standardTailLead, len(content))])
	t.Hash = Hashes(d).Sum(content)
}

// Lead digests the first LeadSize bytes of a file, or all of a shorter one.
func Lead(d packetio.Dialect, start []byte) (lead fingerprint.Sum) {
	if isDraft(d) {
		return Hashes(d).Sum(start)
	}
	crc := littleEndian(Hashes(d).CRC(start))
	copy(lead[:], crc[:])
	return lead
}

// Encode returns the body.
func (f File) Encode(d packetio.Dialect, blockSize uint64) []byte {
	const usualSize = 192
	w := make(writer, 0, usualSize)
	w.text(2, f.Name)
	w.bytes(f.Lead[:pick(d, 8, 16)])
	if !isDraft(d) {
		w.bytes(f.Hash[:])
		w.countedRefs(1, f.Options)
	}
	for _, c := range f.Chunks {
		w.chunk(d, blockSize, c)
	}
	return w
}

func (w *writer) chunk(d packetio.Dialect, blockSize uint64, c Chunk) {
	if c.Unprotected && !isDraft(d) {
		w.uint(8, 0)
	}
	w.uint(8, c.Length)
	if isDraft(d) {
		w.bytes(c.Hash[:])
	}
	if c.Unprotected {
		return
	}
	if c.Length >= blockSize {
		w.uint(8, c.FirstBlock)
	}
	if size := c.Length % blockSize; IsInline(d, size) {
		inline := make([]byte, size) // it stays zeros until the file is hashed
		copy(inline, c.Tail.Inline)
		w.bytes(inline)
	} else if size > 0 {
		w.uint(crcSize(d), c.Tail.CRC)
		w.bytes(c.Tail.Hash[:])
		w.uint(8, c.Tail.Block)
		w.uint(8, c.Tail.Offset)
	}
}

// ParseFile reads a File packet. The block size must not be zero.
func ParseFile(p packetio.Packet, blockSize uint64) (File, error) {
	r := read(p)
	d := p.Dialect()
	f := File{Name: r.text(2)}
	copy(f.Lead[:], r.bytes(uint64(pick(d, 8, 16))))
	if !isDraft(d) {
		f.Hash = r.sum()
		f.Options = r.countedRefs(1)
	}
	for r.more() {
		f.Chunks = append(f.Chunks, r.chunk(d, blockSize))
	}
	return f, r.finish()
}

func (r *reader) chunk(d packetio.Dialect, blockSize uint64) Chunk {
	c := Chunk{Length: r.uint(8)}
	if isDraft(d) {
		c.Hash = r.sum()
		c.Unprotected = c.Hash == fingerprint.Sum{}
	} else if c.Length == 0 {
		c.Length = r.uint(8)
		c.Unprotected = true
	}
	if c.Unprotected {
		return c
	}
	if c.Length >= blockSize {
		c.FirstBlock = r.uint(8)
	}
	if size := c.Length % blockSize; IsInline(d, size) {
		c.Tail.Inline = string(r.bytes(size))
	} else if size > 0 {
		c.Tail = Tail{CRC: r.uint(crcSize(d)), Hash: r.sum(), Block: r.uint(8), Offset: r.uint(8)}
	}
	return c
}

// Listing is what a directory and the root have in common.
type Listing struct {
	Options  []packetio.Ref // standard only
	Children []packetio.Ref
}

func (w *writer) listing(d packetio.Dialect, l Listing) {
	if !isDraft(d) {
		w.countedRefs(4, l.Options)
	}
	w.refs(l.Children)
}

func (r *reader) listing(d packetio.Dialect) (l Listing) {
	if !isDraft(d) {
		l.Options = r.countedRefs(4)
	}
	l.Children = r.refs()
	return l
}

// Directory names a directory and lists what is in it.
type Directory struct {
	Name string
	Listing
}

// Encode returns the body.
func (dir Directory) Encode(d packetio.Dialect) []byte {
	var w writer
	w.text(2, dir.Name)
	w.listing(d, dir.Listing)
	return w
}

// ParseDirectory reads a Directory packet.
func ParseDirectory(p packetio.Packet) (Directory, error) {
	r := read(p)
	dir := Directory{Name: r.text(2), Listing: r.listing(p.Dialect())}
	return dir, r.finish()
}

// Root is the top of a set's tree.
type Root struct {
	Blocks     uint64
	Attributes uint8 // bit 0: the paths are absolute
	Listing
}

// Encode returns the body.
func (root Root) Encode(d packetio.Dialect) []byte {
	var w writer
	w.uint(8, root.Blocks)
	w.uint(1, uint64(root.Attributes))
	w.listing(d, root.Listing)
	return w
}

// ParseRoot reads a Root packet.
func ParseRoot(p packetio.Packet) (Root, error) {
	r := read(p)
	root := Root{Blocks: r.uint(8), Attributes: uint8(r.uint(1)), Listing: r.listing(p.Dialect())}
	return root, r.finish()
}

// ParseName reads only the name from a File, Directory or Link packet.
func ParseName(p packetio.Packet) (string, error) {
	r := read(p)
	if p.Type() == TypeLink {
		r.bytes(uint64(pick(p.Dialect(), 1, len(packetio.Ref{}))))
	} else {
		r.require(p.Type() == TypeFile || p.Type() == TypeDirectory)
	}
	name := r.text(2)
	r.remainder()
	return name, r.finish()
}
