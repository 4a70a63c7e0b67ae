package zipgap

import (
	"errors"
	"os"
)

// TrailerWithout returns what must follow the bytes before a gap, for them to be a ZIP
// file without it. That is nothing if the gap comes after the central directory, as the
// reference client's does: there it is followed only by a copy of the end records.
func TrailerWithout(file *os.File, offset, length int64) ([]byte, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	end, err := readEnding(file, info.Size())
	if err == nil && end.directory == offset+length {
		z := &File{file: file, info: info}
		if err := z.readTrailer(); err != nil {
			return nil, err
		}
		return z.trailer, z.Widen(-length)
	}
	before, err := readEnding(file, offset)
	if err != nil || before.directory >= offset {
		return nil, errors.New("its packets are neither right before its central directory, nor after its end")
	}
	return nil, nil
}
