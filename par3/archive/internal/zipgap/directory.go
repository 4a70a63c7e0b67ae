package zipgap

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// A record of the central directory. A name, extra fields and a comment follow it.
const (
	recordSize        = 46
	recordPackedAt    = 20
	recordUnpackedAt  = 24
	recordNameSizeAt  = 28
	recordExtraSizeAt = 30
	recordNoteSizeAt  = 32
	recordOffsetAt    = 42

	extraHeaderSize = 4 // a tag and a size
	zip64Tag        = 1
	zip64NumberSize = 8
)

var errBadRecord = errors.New("a record of its central directory is malformed")

// A stretch is a range of a file's bytes.
type stretch struct{ offset, length int64 }

// Drop leaves an earlier gap out of the entries, and corrects the trailer for that. Further
// entries may have been added behind it. Drop may be called once, and the file on disk stays as it is.
func (z *File) Drop(offset, length int64) error {
	if offset < 0 || length < 0 || length > z.entriesSize-offset {
		return errors.New("its earlier protection does not lie before its central directory")
	}
	fields, err := entryOffsets(z.trailer)
	if err != nil {
		return err
	}
	for _, field := range fields {
		switch at := readNumber(field); {
		case at >= uint64(offset+length):
			writeNumber(field, at-uint64(length))
		case at >= uint64(offset):
			return errors.New("it has an entry where its earlier protection was")
		}
	}
	z.dropped = stretch{offset: offset, length: length}
	return z.Widen(-length)
}

// entryOffsets returns the fields of a trailer that say where each entry starts.
func entryOffsets(trailer []byte) (fields [][]byte, _ error) {
	for bytes.HasPrefix(trailer, []byte(directorySignature)) {
		if len(trailer) < recordSize {
			return nil, errBadRecord
		}
		sizeAt := func(at int) int { return int(binary.LittleEndian.Uint16(trailer[at:])) }
		extraAt := recordSize + sizeAt(recordNameSizeAt)
		noteAt := extraAt + sizeAt(recordExtraSizeAt)
		end := noteAt + sizeAt(recordNoteSizeAt)
		if len(trailer) < end {
			return nil, errBadRecord
		}
		field, err := entryOffset(trailer[:recordSize], trailer[extraAt:noteAt])
		if err != nil {
			return nil, err
		}
		fields = append(fields, field)
		trailer = trailer[end:]
	}
	return fields, nil
}

// entryOffset looks in the ZIP64 field if the record's own has its largest value. There the
// offset follows each size that has too.
func entryOffset(record, extra []byte) ([]byte, error) {
	isInZIP64 := func(at int) bool { return binary.LittleEndian.Uint32(record[at:]) == math.MaxUint32 }
	if !isInZIP64(recordOffsetAt) {
		return record[recordOffsetAt:], nil
	}
	numbers := extraField(extra, zip64Tag)
	var skipped int
	for _, at := range []int{recordUnpackedAt, recordPackedAt} {
		if isInZIP64(at) {
			skipped += zip64NumberSize
		}
	}
	if len(numbers) < skipped+zip64NumberSize {
		return nil, errBadRecord
	}
	return numbers[skipped:][:zip64NumberSize], nil
}

// extraField returns nil if no field has the tag.
func extraField(extra []byte, tag uint16) []byte {
	for len(extra) >= extraHeaderSize {
		end := min(extraHeaderSize+int(binary.LittleEndian.Uint16(extra[2:])), len(extra))
		if binary.LittleEndian.Uint16(extra) == tag {
			return extra[extraHeaderSize:end]
		}
		extra = extra[end:]
	}
	return nil
}

// A skipper reads a file as if a stretch were not in it.
type skipper struct {
	file    io.ReaderAt
	skipped stretch
}

func (s skipper) ReadAt(p []byte, offset int64) (int, error) {
	before := min(max(s.skipped.offset-offset, 0), int64(len(p)))
	n, err := s.file.ReadAt(p[:before], offset)
	if err != nil {
		return n, err
	}
	more, err := s.file.ReadAt(p[before:], offset+before+s.skipped.length)
	return n + more, err
}

// InEntry reports whether the named file is a sound ZIP file, with the content of one of
// its entries at an offset.
func InEntry(name string, offset int64) bool {
	z, err := open(name)
	if err != nil {
		return false
	}
	defer z.Close()
	entries, err := zip.NewReader(z.file, z.info.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return false
	}
	for _, entry := range entries.File {
		start, err := entry.DataOffset()
		if err == nil && start <= offset && uint64(offset-start) < entry.CompressedSize64 {
			return true
		}
	}
	return false
}
