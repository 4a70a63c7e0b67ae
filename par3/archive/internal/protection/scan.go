// Package protection judges the .par3 files of a set: how many recovery blocks they
// have, which of them are damaged or missing, and what each should hold.
//
// A [Scan] notes what each [File] has while its packets are read. [Set.Check] compares
// that with what the set should have, which its manifests say. For a set without
// manifests it goes by the names of the volumes, and by what the other files have.
package protection

import (
	"context"
	"io"
	"math"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A Scan reads files that are to be compared. The zero value is ready to use.
type Scan struct {
	numbers   map[packetio.Ref]int // of the packets that describe a set
	described []described          // by number
}

type described struct {
	set  packetio.SetID
	kind packetio.Type
}

// A File is what one file was found to have.
type File struct {
	Path string
	// Unreadable is for the caller to set, if the disk failed on some of the file.
	Unreadable bool
	// Renewed is for the caller to set, if it has just written the file. Then the packets
	// that another set has lost there have left no trace.
	Renewed bool

	scan      *Scan
	size      int64
	lastEnd   int64                    // of the last packet
	adjoining int64                    // the bytes of the packets that have nothing else right before them
	atFront   bool                     // the file starts with a packet
	firstAt   map[packetio.SetID]int64 // the offset of each set's first packet
	bytesOf   map[packetio.SetID]int64 // in valid packets
	blocks    map[source]*runs
	copies    []uint8 // of each describing packet, by its number
	creator   packetio.Ref
	listed    map[packetio.SetID][]body.ListedFile
	wholeAt   int64                     // the size at which the file ends with a manifest that is in its place
	planned   map[packetio.SetID]uint64 // the recovery blocks that each announced set was to have
	announced bool                      // it is a captured stream, or the save of an incomplete transfer
}

// A source is where blocks come from. For Data packets it has only the set.
type source struct {
	set          packetio.SetID
	root, matrix packetio.Ref
}

// Read calls use with each packet of a file, and returns what the file has.
func (s *Scan) Read(ctx context.Context, path string, content io.Reader, use func(packetio.Packet) error) (*File, error) {
	f := &File{
		Path:    path,
		scan:    s,
		bytesOf: map[packetio.SetID]int64{},
		firstAt: map[packetio.SetID]int64{},
		blocks:  map[source]*runs{},
		planned: map[packetio.SetID]uint64{},
		listed:  map[packetio.SetID][]body.ListedFile{},
	}
	limited := &io.LimitedReader{R: content, N: math.MaxInt64}
	packets := packetio.NewScanner(limited)
	for packets.Scan() {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		f.note(packets.Packet(), packets.Offset())
		if err := use(packets.Packet()); err != nil {
			return nil, err
		}
	}
	f.size = math.MaxInt64 - limited.N
	for _, held := range f.blocks {
		*held = union(*held)
	}
	return f, packets.Err()
}

// note takes a packet that ends at an offset.
func (f *File) note(p packetio.Packet, end int64) {
	size := int64(len(p.Bytes()))
	f.notePlace(p.Set(), end-size, end)
	switch t := p.Type(); {
	case t == body.TypeRecovery:
		if r, err := body.ParseRecovery(p); err == nil {
			f.noteBlock(source{set: p.Set(), root: r.Root, matrix: r.Matrix}, r.Index)
		}
	case t == body.TypeData:
		if d, err := body.ParseData(p); err == nil {
			f.noteBlock(source{set: p.Set()}, d.Index)
		}
	case t == body.TypeManifest:
		m, err := body.ParseManifest(p)
		if err != nil {
			return
		}
		if listed := f.listed[p.Set()]; len(listed) < mostListed {
			f.listed[p.Set()] = append(listed, m.Files...)
		}
		if m.Offset == uint64(end-size) {
			f.wholeAt = end
		}
	case t == body.TypeAnnouncement:
		f.announced = true
		if a, err := body.ParseAnnouncement(p); err == nil {
			f.planned[p.Set()] = a.Recovery
		}
	case inputset.Describes(t):
		f.noteCopy(p)
	}
}

func (f *File) notePlace(set packetio.SetID, start, end int64) {
	if !f.Has(set) {
		f.firstAt[set] = start
	}
	f.bytesOf[set] += end - start
	if start == 0 {
		f.atFront = true
	}
	if start == f.lastEnd {
		f.adjoining += end - start
	}
	f.lastEnd = end
}

func (f *File) noteBlock(from source, index uint64) {
	if index >= math.MaxInt64 {
		return
	}
	held := f.blocks[from]
	if held == nil {
		held = new(runs)
		f.blocks[from] = held
	}
	held.add(int64(index))
}

func (f *File) noteCopy(p packetio.Packet) {
	if p.Type() == body.TypeCreator && f.creator == (packetio.Ref{}) {
		f.creator = p.Ref()
	}
	number := f.scan.number(p)
	if number >= len(f.copies) {
		f.copies = append(f.copies, make([]uint8, number+1-len(f.copies))...)
	}
	if f.copies[number] < math.MaxUint8 {
		f.copies[number]++
	}
}

// number gives each describing packet the next number when it is first seen.
func (s *Scan) number(p packetio.Packet) int {
	if number, ok := s.numbers[p.Ref()]; ok {
		return number
	}
	if s.numbers == nil {
		s.numbers = map[packetio.Ref]int{}
	}
	s.numbers[p.Ref()] = len(s.described)
	s.described = append(s.described, described{set: p.Set(), kind: p.Type()})
	return len(s.described) - 1
}

// Has reports whether the file has a packet of a set.
func (f *File) Has(set packetio.SetID) bool { return f.bytesOf[set] > 0 }

// IsStream reports whether the file is a captured stream, or the save of an incomplete transfer.
func (f *File) IsStream() bool { return f.announced }

// IsPackets reports whether the file seems meant to be packets end to end, whatever its name.
// A disk image, a tar file or a pcap file only has some in it.
func (f *File) IsPackets() bool { return (f.atFront || f.lastEnd == f.size) && f.adjoining > f.size/2 }

// Size is that of the file as it was read.
func (f *File) Size() int64 { return f.size }

// FirstAt is the offset of the first packet of a set that the file has.
func (f *File) FirstAt(set packetio.SetID) int64 { return f.firstAt[set] }

func (f *File) held(from source) runs {
	if held := f.blocks[from]; held != nil {
		return *held
	}
	return nil
}

func (f *File) packetBytes() (n int64) {
	for _, bytes := range f.bytesOf {
		n += bytes
	}
	return n
}

// isClean reports whether the file is packets, and nothing else.
func (f *File) isClean() bool { return !f.Unreadable && f.size > 0 && f.packetBytes() == f.size }

func (f *File) endsWithManifest() bool { return f.size > 0 && f.wholeAt == f.size }

func (f *File) copiesOf(number int) uint8 {
	if number >= len(f.copies) {
		return 0
	}
	return f.copies[number]
}
