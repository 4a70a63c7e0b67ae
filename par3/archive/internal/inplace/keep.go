package inplace

import (
	"errors"
	"io"
	"path"
	"strconv"
)

// keptSuffix ends the name of the directory that has what was overwritten in a file.
const keptSuffix = ".overwritten"

// ErrNotKept reports that the bytes which were to be overwritten could not be kept.
var ErrNotKept = errors.New("cannot keep what is to be overwritten")

// keep copies a range of a file to one that is named after its offset.
func (m *Mender) keep(f *file, unknown span) error {
	if f.kept != "" {
		return m.keepIn(f.kept, f, unknown)
	}
	dir, err := m.job.Keeper.MakeDirectory(f.path, keptSuffix)
	if err != nil {
		return err
	}
	if err := m.keepIn(dir, f, unknown); err != nil {
		_ = m.job.Dir.Remove(dir) // unless something is in it
		return err
	}
	f.kept = dir
	m.job.Keeper.OnKept(f.path, dir)
	return nil
}

func (m *Mender) keepIn(dir string, f *file, unknown span) error {
	old := io.NewSectionReader(m.job.Sectors.Lenient(f.opened, unknown.to), unknown.from, unknown.to-unknown.from)
	return writeDurably(m.job.Dir, path.Join(dir, strconv.FormatInt(unknown.from, 10)), func(w io.Writer) error {
		_, err := io.Copy(w, old)
		return err
	})
}
