package bundle

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"io"
	"math/bits"

	"github.com/restic/chunker"
)

// A Chunk is a part of a file whose ends follow from its content, so that it stays the same
// when bytes are put in before it.
type Chunk struct {
	ID     ChunkID // zero for zeros
	Length uint32
}

// A ChunkID is the start of a chunk's SHA-256, which is quicker than BLAKE3 for so few bytes.
type ChunkID [16]byte

func idOf(content []byte) ChunkID {
	sum := sha256.Sum256(content)
	return ChunkID(sum[:])
}

// A Grain is the binary logarithm of the mean size of a file's chunks.
type Grain uint8

// The grains. A mirror has the finest, since it looks for small edits. A plain bundle leaves
// short repeats to zstd.
const (
	FinestGrain   Grain = 10
	plainGrain    Grain = 14
	CoarsestGrain Grain = 18
)

// grainFor returns about the square root of a size. That balances the bytes which an
// edit costs against the number of chunks.
func grainFor(size int64, finest Grain) Grain {
	return min(max(Grain(max(bits.Len64(uint64(size))-1, 0)/2), finest), CoarsestGrain)
}

func (g Grain) leastChunk() int   { return 1 << (g - 1) }
func (g Grain) largestChunk() int { return 4 << g }

// polynomial is irreducible, of degree 53. With another, no chunk of a mirror's state would be found again.
const polynomial = chunker.Pol(0x23cbadfe3701c7)

// A cutter cuts one file after another into chunks.
type cutter struct {
	in       *bufio.Reader
	splitter chunker.BaseChunker
}

func newCutter() *cutter {
	return &cutter{in: bufio.NewReaderSize(nil, 2*CoarsestGrain.largestChunk())}
}

// cut gives each chunk to use, which must not keep it. Zeros come in chunks of their own,
// since the polynomial cuts them as soon as it may.
func (c *cutter) cut(content io.Reader, g Grain, use func(chunk []byte) error) error {
	c.in.Reset(content)
	c.splitter.Reset(polynomial,
		chunker.WithBaseAverageBits(int(g-1)), // beyond the least size
		chunker.WithBaseBoundaries(uint(g.leastChunk()), uint(g.largestChunk())))
	for isAtEnd := false; ; {
		wanted := g.largestChunk()
		if isAtEnd {
			wanted = min(wanted, c.in.Buffered())
		}
		ahead, err := c.in.Peek(wanted)
		if errors.Is(err, io.EOF) {
			isAtEnd = true
		} else if err != nil {
			return err
		}
		if len(ahead) == 0 {
			return nil
		}
		if end := c.splitter.NextSplitPoint(ahead); end > 0 {
			ahead = ahead[:end]
		}
		if err := use(ahead); err != nil {
			return err
		}
		_, _ = c.in.Discard(len(ahead)) // they are buffered
	}
}

// Chunks are those of one file.
type Chunks struct {
	Grain Grain
	List  []Chunk
}

// add joins zeros to those before them.
func (c *Chunks) add(next Chunk) {
	const longestZeros = 1 << 30
	if n := len(c.List); n > 0 && next.ID == (ChunkID{}) {
		if last := &c.List[n-1]; last.ID == next.ID && last.Length < longestZeros {
			last.Length += next.Length
			return
		}
	}
	c.List = append(c.List, next)
}

// An index says where chunks can be found. It takes no more than so many.
type index struct {
	origins  map[ChunkID]Origin
	capacity int
}

// indexCost is about the bytes that an index takes for a chunk, when its table has just grown.
const indexCost = 80

func newIndex(capacity int) index { return index{origins: map[ChunkID]Origin{}, capacity: capacity} }

func (x index) add(id ChunkID, at Origin) {
	if _, isKnown := x.origins[id]; !isKnown && len(x.origins) < x.capacity {
		x.origins[id] = at
	}
}

// addFile takes the chunks of a file that starts at an origin.
func (x index) addFile(chunks []Chunk, at Origin) {
	for _, chunk := range chunks {
		if chunk.ID != (ChunkID{}) {
			x.add(chunk.ID, at)
		}
		at.Offset += int64(chunk.Length)
	}
}
