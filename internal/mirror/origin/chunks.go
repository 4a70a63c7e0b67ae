package origin

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strconv"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/safefs"
)

// chunkBytes are a chunk's ID and its u4 length.
const chunkBytes = 20

// A chunkList says where a file's chunks are stored. Files with the same content share one.
type chunkList struct {
	offset int64
	count  uint32 // zero if there is no list
	grain  bundle.Grain
}

func (l chunkList) size() int64 { return int64(l.count) * chunkBytes }

// A chunkFile has the lists end to end. They are too many for the memory, and are read one at a
// time. It grows by appending, and is written afresh, as its next generation, when half is unused.
// Whatever is lost of it only makes updates larger.
type chunkFile struct {
	dir        safefs.Dir
	generation uint64
	file       *os.File      // nil if it is missing, and nothing is to be written
	appending  *bufio.Writer // nil if nothing is to be written
	size       int64
}

func chunksName(generation uint64) string { return "chunks-" + strconv.FormatUint(generation, 10) }

var chunksNames = regexp.MustCompile(`^chunks-[0-9]+$`)

func (c *chunkFile) open(dir safefs.Dir, generation uint64, isWritable bool) error {
	flags := os.O_RDONLY
	if isWritable {
		flags = os.O_RDWR | os.O_CREATE
	}
	f, err := dir.OpenFile(chunksName(generation), flags, 0o666)
	if errors.Is(err, fs.ErrNotExist) && !isWritable {
		return nil
	}
	if err != nil {
		return err
	}
	*c = chunkFile{dir: dir, generation: generation, file: f}
	c.size, err = f.Seek(0, io.SeekEnd)
	if isWritable {
		c.appending = bufio.NewWriterSize(io.NewOffsetWriter(f, c.size), 256<<10)
	}
	return err
}

func (c *chunkFile) close() error {
	if c.file == nil {
		return nil
	}
	return c.file.Close()
}

// add stores the chunks of a file, unless that is only one.
func (c *chunkFile) add(chunks bundle.Chunks) (chunkList, error) {
	if c.appending == nil || len(chunks.List) < 2 {
		return chunkList{}, nil
	}
	list := chunkList{offset: c.size, count: uint32(len(chunks.List)), grain: chunks.Grain}
	encoded := make([]byte, 0, list.size())
	for _, chunk := range chunks.List {
		encoded = append(encoded, chunk.ID[:]...)
		encoded = binary.LittleEndian.AppendUint32(encoded, chunk.Length)
	}
	c.size += list.size()
	_, err := c.appending.Write(encoded)
	return list, err
}

// load returns the chunks of a record, or none if they cannot be its own.
func (c *chunkFile) load(r *record) bundle.Chunks {
	list := r.chunks
	if list.count == 0 || list.offset+list.size() > c.size {
		return bundle.Chunks{}
	}
	encoded := make([]byte, list.size())
	if _, err := c.file.ReadAt(encoded, list.offset); err != nil {
		return bundle.Chunks{}
	}
	chunks := bundle.Chunks{Grain: list.grain, List: make([]bundle.Chunk, 0, list.count)}
	var size int64
	for b := range slices.Chunk(encoded, chunkBytes) {
		chunk := bundle.Chunk{ID: bundle.ChunkID(b), Length: binary.LittleEndian.Uint32(b[len(bundle.ChunkID{}):])}
		chunks.List = append(chunks.List, chunk)
		size += int64(chunk.Length)
	}
	if size != r.Size {
		return bundle.Chunks{}
	}
	return chunks
}

// commit makes the lists of a state durable, which it may move to a new generation.
func (c *chunkFile) commit(s *state) error {
	const slack = 1 << 20 // so that a small file is not written afresh all the time
	if err := c.appending.Flush(); err != nil {
		return err
	}
	used := map[chunkList]bool{}
	var usedBytes int64
	for i := range s.records {
		if list := s.records[i].chunks; list.count > 0 && !used[list] {
			used[list] = true
			usedBytes += list.size()
		}
	}
	if c.size > 2*usedBytes+slack {
		if err := c.compact(s); err != nil {
			return err
		}
	}
	return c.file.Sync()
}

func (c *chunkFile) compact(s *state) error {
	var next chunkFile
	_ = c.dir.Remove(chunksName(c.generation + 1)) // a kill may have left it
	if err := next.open(c.dir, c.generation+1, true); err != nil {
		return err
	}
	old := *c
	defer func() { _ = old.close() }() // it is no longer wanted
	*c = next
	s.generation = c.generation
	moved := map[chunkList]chunkList{}
	for i := range s.records {
		r := &s.records[i]
		if _, isMoved := moved[r.chunks]; !isMoved {
			list, err := c.add(old.load(r))
			if err != nil {
				return err
			}
			moved[r.chunks] = list
		}
		r.chunks = moved[r.chunks]
	}
	return c.appending.Flush()
}

// removeOthers removes the generations that the state no longer names.
func (c *chunkFile) removeOthers() {
	names, _ := c.dir.NamesWithPrefix("chunks-") // the next save tries again
	for _, name := range names {
		if chunksNames.MatchString(name) && name != chunksName(c.generation) {
			_ = c.dir.Remove(name)
		}
	}
}
