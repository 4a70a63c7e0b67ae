// Package zipgap opens a gap in a ZIP file, between its entries and its central
// directory, where ZIP readers do not look.
package zipgap

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
)

// The records at the end of a ZIP file, in their order. Only ZIP64 has the middle two.
const (
	directorySignature = "PK\x01\x02"

	end64Size        = 56
	end64DirectoryAt = 48 // where it has the offset of the central directory

	locatorSignature = "PK\x06\x07"
	locatorSize      = 20
	locatorEnd64At   = 8 // where it has the offset of the record before it

	endSignature   = "PK\x05\x06"
	endSize        = 22 // without the comment that follows
	endDirectoryAt = 16

	signatureSize  = 4
	longestComment = math.MaxUint16
)

// A File is a ZIP file's entries, which stay on disk, and its trailer: all that follows them.
type File struct {
	file        *os.File
	info        fs.FileInfo
	entriesSize int64
	trailer     []byte
	offsets     [][]byte // the fields of trailer that grow with a gap before it
}

// Open reads the trailer of a ZIP file.
func Open(name string) (*File, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	z := &File{file: file}
	if err := z.readTrailer(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return z, nil
}

func (z *File) readTrailer() (err error) {
	if z.info, err = z.file.Stat(); err != nil {
		return err
	}
	size := z.info.Size()
	if _, err := zip.NewReader(z.file, size); err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return err
	}
	last := make([]byte, min(size, end64Size+locatorSize+endSize+longestComment))
	if _, err := z.file.ReadAt(last, size-int64(len(last))); err != nil {
		return err
	}
	directory, fields, err := parseEnd(last)
	if err != nil {
		return err
	}
	if directory <= 0 || directory > size-signatureSize {
		return errors.New("it is empty")
	}

	z.entriesSize = directory
	z.trailer = make([]byte, size-directory)
	if _, err := z.file.ReadAt(z.trailer, directory); err != nil {
		return err
	}
	if !bytes.HasPrefix(z.trailer, []byte(directorySignature)) {
		return errors.New("its central directory is not where its end record says")
	}
	for _, f := range fields {
		at := f.at + len(z.trailer) - len(last)
		if at < 0 {
			return errors.New("its end records overlap its entries")
		}
		z.offsets = append(z.offsets, z.trailer[at:][:f.size])
	}
	return nil
}

// A field is the place of a number in the last bytes of a file.
type field struct{ at, size int }

// parseEnd reads the last bytes of a file. It returns the offset of the central
// directory, and the fields that hold an offset into the trailer.
func parseEnd(last []byte) (directory int64, fields []field, err error) {
	end := bytes.LastIndex(last[:max(len(last)-endSize+signatureSize, 0)], []byte(endSignature))
	if end < 0 {
		return 0, nil, errors.New("it has no end record")
	}
	directory = int64(binary.LittleEndian.Uint32(last[end+endDirectoryAt:]))
	fields = []field{{at: end + endDirectoryAt, size: 4}}

	locator := end - locatorSize
	end64 := locator - end64Size
	if end64 < 0 || !bytes.HasPrefix(last[locator:], []byte(locatorSignature)) {
		return directory, fields, nil
	}
	if directory == math.MaxUint32 { // that only says to look in the ZIP64 record
		fields = nil
	}
	directory = int64(binary.LittleEndian.Uint64(last[end64+end64DirectoryAt:]))
	fields = append(fields, field{at: end64 + end64DirectoryAt, size: 8}, field{at: locator + locatorEnd64At, size: 8})
	return directory, fields, nil
}

// Info describes the file as it was when it was opened.
func (z *File) Info() fs.FileInfo { return z.info }

// Entries returns a new reader of all that comes before the gap.
func (z *File) Entries() *io.SectionReader { return io.NewSectionReader(z.file, 0, z.entriesSize) }

// Trailer is all that comes after the gap. Widen changes it in place.
func (z *File) Trailer() []byte { return z.trailer }

// Widen corrects the trailer for so many more bytes before it. The file on disk stays as it is.
func (z *File) Widen(by int64) error {
	for _, field := range z.offsets {
		var value [8]byte
		copy(value[:], field)
		moved := binary.LittleEndian.Uint64(value[:]) + uint64(by)
		if len(field) == 4 && moved >= math.MaxUint32 {
			return errors.New("with its protection the file would pass 4 GiB, and it is not a ZIP64 file")
		}
		copy(field, binary.LittleEndian.AppendUint64(nil, moved))
	}
	return nil
}

// CheckUnchanged fails if the file on disk has changed since it was opened.
func (z *File) CheckUnchanged() error {
	now, err := z.file.Stat()
	if err != nil {
		return err
	}
	if now.Size() != z.info.Size() || !now.ModTime().Equal(z.info.ModTime()) {
		return fmt.Errorf("%q changed while it was being read", z.file.Name())
	}
	return nil
}

// Close closes the file.
func (z *File) Close() error { return z.file.Close() }
