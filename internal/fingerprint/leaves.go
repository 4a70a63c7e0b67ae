package fingerprint

import (
	"context"
	"io"
	"math/bits"

	"lukechampine.com/blake3/guts"

	"github.com/par3cast/par3cast/internal/parallel"
)

// BLAKE3 is a tree. A leaf here is the smallest subtree that fills the widest vectors.
const (
	leafChunks = guts.MaxSIMD
	leafSize   = leafChunks * guts.ChunkSize
)

type leaf struct {
	value   [8]uint32
	isKnown bool
}

// Leaves compute the BLAKE3 digest of content that goes by with gaps in it. Only the
// leaves that a gap has touched need to be read afterwards.
type Leaves struct {
	leaves []leaf
	buf    [leafSize]byte
	next   int64 // the offset at which the leaf in buf goes on
}

// LeavesMemory returns the bytes that the Leaves for content of a size take.
func LeavesMemory(size int64) int64 {
	const perLeaf = 36
	return countLeaves(size)*perLeaf + leafSize
}

func countLeaves(size int64) int64 { return max((size+leafSize-1)/leafSize, 1) }

// NewLeaves returns those for content of up to a size.
func NewLeaves(size int64) *Leaves { return &Leaves{leaves: make([]leaf, countLeaves(size))} }

// Add takes a part of the content, which replaces whatever was there.
func (l *Leaves) Add(p []byte, offset int64) {
	l.forgetLeaves(offset, offset+int64(len(p)))
	for len(p) > 0 {
		within := int(offset % leafSize)
		n := min(len(p), leafSize-within)
		if within == 0 || offset == l.next {
			l.extend(p[:n], offset)
		} else {
			l.next = 0
		}
		p = p[n:]
		offset += int64(n)
	}
}

func (l *Leaves) extend(p []byte, offset int64) {
	copy(l.buf[offset%leafSize:], p)
	l.next = offset + int64(len(p))
	if l.next%leafSize == 0 {
		l.hashLeaf(offset/leafSize, l.buf[:])
	}
}

func leafNode(index int64, content []byte) guts.Node {
	return guts.CompressSlice(content, &guts.IV, uint64(index)*leafChunks, 0)
}

func (l *Leaves) hashLeaf(index int64, content []byte) {
	l.leaves[index] = leaf{value: guts.ChainingValue(leafNode(index, content)), isKnown: true}
}

// Forget says that the content has changed from one offset up to another.
func (l *Leaves) Forget(from, to int64) {
	l.forgetLeaves(from, to)
	l.next = 0
}

func (l *Leaves) forgetLeaves(from, to int64) {
	for i := from / leafSize; i*leafSize < to; i++ {
		l.leaves[i].isKnown = false
	}
}

// Finish reads what it lacks of the content, which may be shorter than was allowed for,
// or up to a leaf longer.
func (l *Leaves) Finish(ctx context.Context, content *io.SectionReader) (Digest, error) {
	last := countLeaves(content.Size()) - 1
	if err := l.readLacking(ctx, content, last); err != nil {
		return Digest{}, err
	}
	rest := l.buf[:content.Size()-last*leafSize]
	if _, err := io.ReadFull(io.NewSectionReader(content, last*leafSize, leafSize), rest); err != nil {
		return Digest{}, err
	}
	root := join(l.leaves[:last], leafNode(last, rest))
	root.Flags |= guts.FlagRoot
	output := guts.WordsToBytes(guts.CompressNode(root))
	return Digest(output[:]), nil
}

// readLacking makes the first so many leaves known, on all cores.
func (l *Leaves) readLacking(ctx context.Context, content io.ReaderAt, count int64) error {
	const perTask = 32
	bufs := make([][perTask * leafSize]byte, parallel.Workers(0))
	return parallel.Try(len(bufs), int((count+perTask-1)/perTask), func(worker, task int) error {
		end := min(int64(task+1)*perTask, count)
		for first := int64(task) * perTask; first < end; {
			n := countLacking(l.leaves[first:end])
			run := bufs[worker][:n*leafSize]
			if _, err := io.ReadFull(io.NewSectionReader(content, first*leafSize, n*leafSize), run); err != nil {
				return err
			}
			for i := range n {
				l.hashLeaf(first+i, run[i*leafSize:][:leafSize])
			}
			first += n + 1
		}
		return ctx.Err()
	})
}

// countLacking counts the leaves before the first that is known.
func countLacking(leaves []leaf) (n int64) {
	for n < int64(len(leaves)) && !leaves[n].isKnown {
		n++
	}
	return n
}

// join returns the top of the tree over some leaves and a last one. Its left side is the
// largest power of two that leaves something for the right.
func join(leaves []leaf, last guts.Node) guts.Node {
	if len(leaves) == 0 {
		return last
	}
	left := 1 << (bits.Len(uint(len(leaves))) - 1)
	return guts.ParentNode(joinWhole(leaves[:left]), guts.ChainingValue(join(leaves[left:], last)), &guts.IV, 0)
}

// joinWhole takes a power of two of leaves.
func joinWhole(leaves []leaf) [8]uint32 {
	half := len(leaves) / 2
	if half == 0 {
		return leaves[0].value
	}
	return guts.ChainingValue(guts.ParentNode(joinWhole(leaves[:half]), joinWhole(leaves[half:]), &guts.IV, 0))
}
