// Package stored reads and writes the files in which either end of a mirror keeps its state.
//
// Each is a magic of eight letters, a version, its fields, and the first 16 bytes of the
// BLAKE3 of all that.
package stored

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/safefs"
)

const formatVersion = 1

// ErrDamaged reports a file that is not as it was written.
var ErrDamaged = errors.New("it is damaged, or was not written by par3cast")

// Encode returns a file's content.
func Encode(magic string, write func(*bundle.Fields)) []byte {
	f := bundle.Fields(magic)
	f.Uint(formatVersion)
	write(&f)
	sum := fingerprint.BLAKE3.Sum(f)
	return append(f, sum[:]...)
}

// Write replaces a file in one step, durably.
func Write(dir safefs.Dir, name, magic string, write func(*bundle.Fields)) error {
	err := dir.Replace(name, func(w io.Writer) error {
		_, err := w.Write(Encode(magic, write))
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot write %q: %w", filepath.Join(dir.Name(), name), err)
	}
	return dir.SyncPath(name)
}

// Decode checks a file's content, and has all its fields read.
func Decode(content []byte, magic string, read func(*bundle.FieldReader)) error {
	end := len(content) - len(fingerprint.Sum{})
	if end < len(magic) || !bytes.HasPrefix(content, []byte(magic)) {
		return ErrDamaged
	}
	r := bundle.ReadFields(content[len(magic):end])
	if version := r.Uint(math.MaxUint64); version > formatVersion {
		return fmt.Errorf("a later par3cast wrote it, in format %d", version)
	}
	if fingerprint.BLAKE3.Sum(content[:end]) != fingerprint.Sum(content[end:]) {
		return ErrDamaged
	}
	read(r)
	if err := r.Finish(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

// Read decodes a file. If there is none, the error wraps fs.ErrNotExist.
func Read(dir safefs.Dir, name, magic string, read func(*bundle.FieldReader)) error {
	content, err := dir.ReadFile(name)
	if err == nil {
		err = Decode(content, magic, read)
	}
	if err != nil {
		return fmt.Errorf("cannot use %q: %w", filepath.Join(dir.Name(), name), err)
	}
	return nil
}
