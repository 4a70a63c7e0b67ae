package image

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

// A Source is an image to send.
type Source struct {
	// List has its sums, and ID is set, once Survey has succeeded.
	List *List
	ID   uint64

	file     *os.File
	encoded  []byte
	filled   []int32 // by extent: the bytes in its pages that are not zeros
	surveyed atomic.Int64
}

// OpenSource opens a block device or a regular file.
func OpenSource(name string) (*Source, error) {
	if err := checkKind(name); err != nil {
		return nil, fmt.Errorf("cannot send %q as an image: %w", name, err)
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	s := &Source{file: file}
	size, err := file.Seek(0, io.SeekEnd)
	if err == nil && size == 0 {
		err = errors.New("it is empty")
	}
	if err == nil {
		s.List, err = newList(size)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot send %q as an image: %w", name, err), file.Close())
	}
	return s, nil
}

// Close lets go of the image.
func (s *Source) Close() error { return s.file.Close() }

// IsInUse reports whether the system may be writing to the image, as far as it tells.
func (s *Source) IsInUse() bool {
	probe, err := os.OpenFile(s.file.Name(), os.O_RDONLY|exclusively, 0)
	if err != nil {
		return isBusy(err)
	}
	_ = probe.Close() // nothing was read
	return false
}

// Survey reads the whole image, in about so much memory.
func (s *Source) Survey(ctx context.Context, memory int64) error {
	type worker struct {
		buffer []byte
		hasher fingerprint.Hasher
	}
	workers := make([]worker, min(max(memory/s.List.ExtentSize, 1), int64(parallel.Workers(0))))
	for i := range workers {
		workers[i] = worker{buffer: make([]byte, s.List.ExtentSize), hasher: fingerprint.BLAKE3.New()}
	}
	s.filled = make([]int32, len(s.List.Sums))
	err := parallel.Try(len(workers), len(s.List.Sums), func(w, extent int) error {
		offset, length := s.List.span(extent)
		defer s.surveyed.Add(length)
		if isHole(s.file, offset, length) {
			return ctx.Err()
		}
		content := workers[w].buffer[:length]
		if _, err := s.file.ReadAt(content, offset); err != nil {
			return fmt.Errorf("cannot read the image at byte %d: %w", offset, err)
		}
		for page := range slices.Chunk(content, safefs.Page) {
			if !safefs.IsZero(page) {
				s.filled[extent] += int32(len(page))
			}
		}
		if s.filled[extent] > 0 {
			s.List.Sums[extent] = sumOf(content, workers[w].hasher)
		}
		return ctx.Err()
	})
	s.encoded = s.List.encode()
	s.ID = idOf(s.encoded)
	return err
}

// Surveyed returns how many bytes Survey has read so far. Any goroutine may call it.
func (s *Source) Surveyed() int64 { return s.surveyed.Load() }

// ListFile returns the list, to be packed.
func (s *Source) ListFile() *source.Files {
	return source.Piece(listName, io.NewSectionReader(bytes.NewReader(s.encoded), 0, int64(len(s.encoded))), 0)
}

// Group returns the first extents from a number on that are wanted, are not zeros, and suit one transfer.
func (s *Source) Group(from int, isWanted func(extent int) bool) (extents []int) {
	// A receiver builds a whole group before it takes the next.
	const largestGroup = 8 * GroupBytes
	var filled int64
	for extent := from; extent < len(s.filled); extent++ {
		if s.filled[extent] == 0 || !isWanted(extent) {
			continue
		}
		filled += int64(s.filled[extent])
		if filled > GroupBytes || int64(len(extents))*s.List.ExtentSize >= largestGroup {
			break
		}
		extents = append(extents, extent)
	}
	return extents
}

// Files returns a group of extents, to be packed.
func (s *Source) Files(extents []int) *source.Files {
	var parts []source.Part
	for _, extent := range extents {
		offset, length := s.List.span(extent)
		parts = append(parts, source.Part{Name: extentName(extent), Content: io.NewSectionReader(s.file, offset, length)})
	}
	return source.OfParts(parts, 0)
}

// CheckPacked fails unless a group's bundle has what the list says.
func (s *Source) CheckPacked(extents []int, packed *source.Cargo) error {
	for i, extent := range extents {
		if packed.Digests[i].Sum() != s.List.Sums[extent] {
			return fmt.Errorf("%q %w", s.file.Name(), source.ErrChanged)
		}
	}
	return nil
}

// Filled returns the bytes in an extent's pages that are not zeros.
func (s *Source) Filled(extent int) int64 { return int64(s.filled[extent]) }

// ListSize is in bytes.
func (s *Source) ListSize() int64 { return int64(len(s.encoded)) }
