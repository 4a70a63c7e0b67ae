// Package sector reads files on a disk that is failing.
//
// Such a disk answers with an error, and fails a whole read for one bad sector.
// [Reader] keeps the system's cache from widening that, [Read] gets all that is left of a
// range, and a [Log] remembers which files had trouble.
package sector

import (
	"errors"
	"io"
	"slices"
)

const (
	// sectorSize is the least that a disk can lose.
	sectorSize = 512
	// pageSize is what it usually loses, and the least that a system's cache reads.
	pageSize = 4096
)

// A Loss is the part of a range that could not be read. The zero value is none.
type Loss struct {
	Bytes int64
	First int64 // the offset of the first of them
	Cause error // of the first
}

func (l *Loss) add(next Loss) {
	if l.Bytes == 0 {
		*l = next
	} else {
		l.Bytes += next.Bytes
	}
}

// Read fills p from an offset of r, with zeros for what cannot be read.
func Read(r io.ReaderAt, p []byte, offset int64) (loss Loss) {
	if n, _ := r.ReadAt(p, offset); n == len(p) {
		return Loss{}
	}
	for len(p) > 0 {
		page := p[:min(int64(len(p)), pageSize-offset%pageSize)]
		if n, err := r.ReadAt(page, offset); n < len(page) {
			loss.add(trim(r, page, offset, err))
		}
		p = p[len(page):]
		offset += int64(len(page))
	}
	return loss
}

// trim reads the sectors of a bad page from both ends, each as far as the first that
// fails, and clears the rest. It does not try them all, since a failure can take seconds.
func trim(r io.ReaderAt, page []byte, offset int64, cause error) Loss {
	from := offset
	to := offset + int64(len(page))
	for from < to {
		next := min(startOfSector(from)+sectorSize, to)
		if n, _ := r.ReadAt(page[from-offset:next-offset], from); int64(n) < next-from {
			break
		}
		from = next
	}
	for startOfSector(to-1) > from {
		last := startOfSector(to - 1)
		if n, _ := r.ReadAt(page[last-offset:to-offset], last); int64(n) < to-last {
			break
		}
		to = last
	}
	if from == to {
		return Loss{}
	}
	clear(page[from-offset : to-offset])
	return Loss{Bytes: to - from, First: from, Cause: cause}
}

func startOfSector(offset int64) int64 { return roundDown(offset, sectorSize) }

func roundDown(offset, unit int64) int64 { return offset - offset%unit }

// IsDiskFailure reports whether a file could not be opened because of its disk.
func IsDiskFailure(err error) bool {
	return slices.ContainsFunc(diskFailures, func(failure error) bool { return errors.Is(err, failure) })
}
