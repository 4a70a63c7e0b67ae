package body

import "github.com/par3cast/par3cast/packetio"

// A Manifest ends a .par3 file. It tells a reader that the file is all there, and which
// other files the set has.
type Manifest struct {
	Offset uint64 // of this packet in its file
	Files  []ListedFile
}

// A ListedFile is one of a set's .par3 files.
type ListedFile struct {
	// Suffix stands between the set's name and ".par3". It is empty for the index file.
	Suffix string
	// Matrix is zero unless the file has recovery blocks.
	Matrix packetio.Ref
	// First and Count are the file's stripes: rows of the matrix, or else of the data.
	First, Count uint64
	// HasManifest is false for a file that was first written without one.
	HasManifest bool
}

// Encode returns the body.
func (m Manifest) Encode() []byte {
	w := writer{version}
	w.uint(8, m.Offset)
	for _, f := range m.Files {
		w.text(1, f.Suffix)
		w.bytes(f.Matrix[:])
		w.uint(4, f.First)
		w.uint(4, f.Count)
		var flags uint64
		if f.HasManifest {
			flags = 1
		}
		w.uint(1, flags)
	}
	return w
}

// ParseManifest reads a manifest packet.
func ParseManifest(p packetio.Packet) (Manifest, error) {
	r := read(p)
	r.require(r.uint(1) == version)
	m := Manifest{Offset: r.uint(8)}
	for r.more() {
		f := ListedFile{Suffix: r.text(1), Matrix: r.sum(), First: r.uint(4), Count: r.uint(4)}
		f.HasManifest = r.uint(1)&1 != 0
		m.Files = append(m.Files, f)
	}
	return m, r.finish()
}
