// Package zipgap opens a gap in a ZIP file, between its entries and its central
// directory, where ZIP readers do not look.
package zipgap

import (
	"archive/zip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
)

// longestTrailer bounds what is held in memory. It is enough for ten million entries.
const longestTrailer = 1 << 30

// A File is a ZIP file's entries, which stay on disk, and its trailer: all that follows them.
type File struct {
	file        *os.File
	info        fs.FileInfo
	entriesSize int64
	dropped     stretch // of the entries
	trailer     []byte
	offsets     [][]byte // the fields of trailer that grow with a gap before it
	isDocument  bool
}

// Open reads the trailer of a ZIP file. It fails for one that a gap would spoil.
func Open(name string) (*File, error) {
	z, err := open(name)
	if err != nil {
		return nil, err
	}
	if err := z.readEntries(); err != nil {
		return nil, errors.Join(err, z.Close())
	}
	return z, nil
}

// open reads only the trailer.
func open(name string) (*File, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	z := &File{file: file}
	if z.info, err = file.Stat(); err != nil {
		return nil, errors.Join(err, z.Close())
	}
	if err := z.readTrailer(); err != nil {
		if z.isEarlierPart() {
			err = errSplit
		}
		return nil, errors.Join(err, z.Close())
	}
	return z, nil
}

func (z *File) readEntries() error {
	entries, err := zip.NewReader(z.file, z.info.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return err
	}
	z.isDocument = isDocument(entries)
	return z.checkFormat(entries)
}

func (z *File) readTrailer() error {
	size := z.info.Size()
	end, err := readEnding(z.file, size)
	if err != nil {
		return err
	}
	if end.directory == 0 {
		return errors.New("it is empty")
	}
	if !z.hasAt(end.directory, directorySignature) {
		return errors.New("its central directory is not where its end record says")
	}
	if size-end.directory > longestTrailer {
		return errors.New("its central directory is larger than 1 GiB")
	}

	z.entriesSize = end.directory
	z.trailer = make([]byte, size-end.directory)
	if _, err := z.file.ReadAt(z.trailer, end.directory); err != nil {
		return err
	}
	for _, f := range end.offsets {
		if f.at < end.directory {
			return errors.New("its end records overlap its entries")
		}
		z.offsets = append(z.offsets, z.trailer[f.at-end.directory:][:f.size])
	}
	return nil
}

// IsDocument reports whether the file is in a format built on ZIP, whose readers may be
// stricter than ZIP's.
func (z *File) IsDocument() bool { return z.isDocument }

// Info describes the file as it was when it was opened.
func (z *File) Info() fs.FileInfo { return z.info }

// Entries returns a new reader of all that comes before the gap.
func (z *File) Entries() *io.SectionReader {
	return io.NewSectionReader(skipper{file: z.file, skipped: z.dropped}, 0, z.entriesSize-z.dropped.length)
}

// Trailer is all that comes after the gap. Widen changes it in place.
func (z *File) Trailer() []byte { return z.trailer }

// Widen corrects the trailer for so many more bytes before it. The file on disk stays as it is.
func (z *File) Widen(by int64) error {
	for _, field := range z.offsets {
		moved := readNumber(field) + uint64(by)
		if len(field) == 4 && moved >= math.MaxUint32 {
			return errors.New("with its protection the file would pass 4 GiB, and it is not a ZIP64 file")
		}
		writeNumber(field, moved)
	}
	return nil
}

// readNumber takes a field of up to 8 bytes.
func readNumber(field []byte) uint64 {
	var value [8]byte
	copy(value[:], field)
	return binary.LittleEndian.Uint64(value[:])
}

func writeNumber(field []byte, n uint64) { copy(field, binary.LittleEndian.AppendUint64(nil, n)) }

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
