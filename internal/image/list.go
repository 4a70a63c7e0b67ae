// Package image takes a disk image apart into extents, and puts it together again in place.
//
// A [Source] reads the image once to make its [List], which has the hash of each extent. The list
// and groups of extents travel as bundles, in any order and any number of times. A [Copy] has no
// other state than its [Target]: it reads what is there, and keeps the extents that are right.
//
// The package knows no socket. docs/wire.md has the formats.
package image

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	listVersion = 1
	// listName is that of the one file in a list's bundle.
	listName = "par3cast.image"

	// Extents are as small as this, so that a small change costs little. They are larger where
	// the list would have more than manyExtents, up to a whole group.
	leastExtent = 1 << 20
	manyExtents = 1 << 18
	// GroupBytes bounds the bytes in one transfer's extents, without their pages of zeros. A
	// receiver with little memory has room for two such.
	GroupBytes = 8 << 20
	// mostExtents makes a list of 32 MiB, for an image of 16 TiB.
	mostExtents = 1 << 21
)

// A List says what an image is.
type List struct {
	Size, ExtentSize int64
	// Sums are the starts of the extents' BLAKE3, and zero for an extent of zeros.
	Sums []fingerprint.Sum
}

func newList(size int64) (*List, error) {
	l := &List{Size: size, ExtentSize: leastExtent}
	for l.extents() > manyExtents && l.ExtentSize < GroupBytes {
		l.ExtentSize *= 2
	}
	if l.extents() > mostExtents {
		return nil, fmt.Errorf("an image can have up to %d TiB", mostExtents*GroupBytes>>40)
	}
	l.Sums = make([]fingerprint.Sum, l.extents())
	return l, nil
}

func (l *List) extents() int64 { return (l.Size + l.ExtentSize - 1) / l.ExtentSize }

// span returns where an extent lies. The last may be short.
func (l *List) span(extent int) (offset, length int64) {
	offset = int64(extent) * l.ExtentSize
	return offset, min(l.ExtentSize, l.Size-offset)
}

// IsZero reports whether an extent is all zeros, and so never travels.
func (l *List) IsZero(extent int) bool { return l.Sums[extent] == fingerprint.Sum{} }

func sumOf(extent []byte, hasher fingerprint.Hasher) fingerprint.Sum {
	if safefs.IsZero(extent) {
		return fingerprint.Sum{}
	}
	_, _ = hasher.Write(extent)
	return hasher.Finish()
}

func (l *List) encode() []byte {
	f := bundle.Fields{listVersion}
	f.Uint(uint64(l.Size))
	f.Uint(uint64(l.ExtentSize))
	for _, sum := range l.Sums {
		f.Bytes(sum[:])
	}
	return f
}

// idOf returns the ID of the image whose list this is. It is never zero.
func idOf(encoded []byte) uint64 {
	sum := fingerprint.BLAKE3.Sum(encoded)
	return max(binary.LittleEndian.Uint64(sum[:]), 1)
}

// largestList is in bytes.
const largestList = (mostExtents + 2) * len(fingerprint.Sum{})

func parseList(encoded []byte) (*List, error) {
	r := bundle.ReadFields(encoded)
	if version := r.Uint(math.MaxUint8); version > listVersion {
		return nil, fmt.Errorf("%w: image version %d", body.ErrTooNew, version)
	}
	l := &List{Size: r.Size()}
	l.ExtentSize = int64(r.Uint(GroupBytes))
	r.Require(l.ExtentSize >= leastExtent && l.extents() <= int64(len(encoded)/len(fingerprint.Sum{})))
	if r.Err() == nil {
		l.Sums = make([]fingerprint.Sum, l.extents())
	}
	for i := range l.Sums {
		r.Bytes(l.Sums[i][:])
	}
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("the list of an image: %w", err)
	}
	return l, nil
}

// extentName is an extent's in a bundle. Names sort as their numbers do.
func extentName(extent int) string { return fmt.Sprintf("%08d", extent) }

// extentOf returns the number of the extent that a bundle's item is, if it is one of this image's.
func (l *List) extentOf(item *bundle.Item) (extent int, isOurs bool) {
	extent, err := strconv.Atoi(item.Path)
	if err != nil || extent < 0 || extent >= len(l.Sums) || item.Path != extentName(extent) || !item.IsFile() {
		return 0, false
	}
	_, length := l.span(extent)
	return extent, item.Size == length && item.Digest.Sum() == l.Sums[extent]
}
