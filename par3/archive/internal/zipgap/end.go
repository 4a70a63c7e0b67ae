package zipgap

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// The records at the end of a ZIP file, in their order. Only ZIP64 has the middle two.
const (
	directorySignature = "PK\x01\x02"

	end64Signature   = "PK\x06\x06"
	end64Size        = 56 // without the data of any length that may follow
	end64DirectoryAt = 48 // where it has the offset of the central directory

	locatorSignature = "PK\x06\x07"
	locatorSize      = 20
	locatorEnd64At   = 8  // where it has the offset of the record before it
	locatorPartsAt   = 16 // where it has the number of parts of a split archive

	endSignature   = "PK\x05\x06"
	endSize        = 22 // without the comment that follows
	endPartAt      = 4  // where it has the number of this part, from 0
	endDirectoryAt = 16

	signatureSize  = 4
	longestComment = math.MaxUint16
)

var errSplit = errors.New("it is one part of a split archive, and the other parts would have no protection")

// A field is the place of a number in a file.
type field struct {
	at   int64
	size int
}

// An ending is what the end records say.
type ending struct {
	directory int64   // the offset of the central directory
	offsets   []field // those that hold an offset into the trailer
}

// readEnding reads the end records of a file of some size.
func readEnding(r io.ReaderAt, size int64) (ending, error) {
	last := make([]byte, min(size, locatorSize+endSize+longestComment))
	lastAt := size - int64(len(last))
	if _, err := r.ReadAt(last, lastAt); err != nil {
		return ending{}, err
	}
	end := bytes.LastIndex(last[:max(len(last)-endSize+signatureSize, 0)], []byte(endSignature))
	if end < 0 {
		return ending{}, errors.New("it has no end record")
	}
	locator := end - locatorSize
	isZIP64 := locator >= 0 && bytes.HasPrefix(last[locator:], []byte(locatorSignature))

	// In ZIP64, a field that has its largest value only says to look in the other records.
	part := binary.LittleEndian.Uint16(last[end+endPartAt:])
	if part != 0 && (part != math.MaxUint16 || !isZIP64) {
		return ending{}, errSplit
	}
	e := ending{directory: int64(binary.LittleEndian.Uint32(last[end+endDirectoryAt:]))}
	if e.directory != math.MaxUint32 || !isZIP64 {
		e.offsets = []field{{at: lastAt + int64(end) + endDirectoryAt, size: 4}}
	}
	if !isZIP64 {
		return e, nil
	}
	err := e.followLocator(r, last[locator:end], lastAt+int64(locator))
	return e, err
}

// followLocator adds what the ZIP64 records say.
func (e *ending) followLocator(r io.ReaderAt, locator []byte, locatorAt int64) error {
	if binary.LittleEndian.Uint32(locator[locatorPartsAt:]) > 1 {
		return errSplit
	}
	errMisplaced := errors.New("its ZIP64 end record is not where its locator says")
	at := int64(binary.LittleEndian.Uint64(locator[locatorEnd64At:]))
	if at < 0 || at > locatorAt-end64Size {
		return errMisplaced
	}
	record := make([]byte, end64Size)
	if _, err := r.ReadAt(record, at); err != nil {
		return err
	}
	if !bytes.HasPrefix(record, []byte(end64Signature)) {
		return errMisplaced
	}
	e.directory = int64(binary.LittleEndian.Uint64(record[end64DirectoryAt:]))
	e.offsets = append(e.offsets, field{at: at + end64DirectoryAt, size: 8}, field{at: locatorAt + locatorEnd64At, size: 8})
	return nil
}
