package testtree

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Mutate makes so many random changes to a tree on disk: of content, names, types, modes and times.
// It has few names, so that they come back as other things.
func Mutate(dir string, random *rand.Rand, changes int) error {
	m := mutator{dir: dir, random: random}
	kinds := []func() error{m.write, m.write, m.makeDirectory, m.edit, m.edit, m.copy, m.rename, m.remove, m.link, m.chmod, m.touch}
	for range changes {
		if err := m.list(); err != nil {
			return err
		}
		if err := kinds[random.IntN(len(kinds))](); err != nil {
			return err
		}
	}
	return nil
}

type mutator struct {
	dir         string
	random      *rand.Rand
	files, dirs []string // the top is the first directory
}

func (m *mutator) list() error {
	m.files = nil
	m.dirs = nil
	return filepath.WalkDir(m.dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.IsDir() {
			m.dirs = append(m.dirs, path)
		} else if err == nil && e.Type().IsRegular() {
			m.files = append(m.files, path)
		}
		return err
	})
}

func (m *mutator) oneOf(names []string) string { return names[m.random.IntN(len(names))] }

// anyPath may be taken. Its names sort on both sides of a slash.
func (m *mutator) anyPath() string {
	return filepath.Join(m.oneOf(m.dirs), m.oneOf([]string{"a", "a.b", "a0", "b", "c"}))
}

func (m *mutator) freePath() (string, error) {
	path := m.anyPath()
	return path, os.RemoveAll(path)
}

// withFile has a file's content changed or used, if there is a file.
func (m *mutator) withFile(use func(path string, content []byte) error) error {
	if len(m.files) == 0 {
		return nil
	}
	path := m.oneOf(m.files)
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return use(path, content)
}

func (m *mutator) someBytes() []byte {
	size := m.random.IntN(1 << m.random.IntN(16))
	if m.random.IntN(5) == 0 {
		return make([]byte, size)
	}
	return Bytes(m.random.IntN(20), size)
}

func (m *mutator) writeAnywhere(content []byte) error {
	path, err := m.freePath()
	return errors.Join(err, os.WriteFile(path, content, 0o644))
}

func (m *mutator) write() error { return m.writeAnywhere(m.someBytes()) }

func (m *mutator) copy() error {
	return m.withFile(func(_ string, content []byte) error { return m.writeAnywhere(content) })
}

func (m *mutator) makeDirectory() error {
	path, err := m.freePath()
	return errors.Join(err, os.Mkdir(path, 0o755))
}

func (m *mutator) edit() error {
	return m.withFile(func(path string, content []byte) error {
		from := m.random.IntN(len(content) + 1)
		to := from + m.random.IntN(len(content)-from+1)/4
		return os.WriteFile(path, slices.Concat(content[:from], m.someBytes(), content[to:]), 0)
	})
}

func (m *mutator) rename() error {
	from := m.oneOf(slices.Concat(m.files, m.dirs))
	to := m.anyPath()
	if isWithin(to, from) || isWithin(from, to) {
		return nil
	}
	return errors.Join(os.RemoveAll(to), os.Rename(from, to))
}

func isWithin(path, dir string) bool {
	relative, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(relative)
}

func (m *mutator) remove() error {
	_, err := m.freePath()
	return err
}

func (m *mutator) link() error {
	path, err := m.freePath()
	if err != nil || onWindows {
		return err
	}
	return os.Symlink(m.oneOf([]string{"a", "b/c", ".", "nowhere"}), path)
}

func (m *mutator) chmod() error {
	return os.Chmod(m.oneOf(slices.Concat(m.files, m.dirs)), 0o700|fs.FileMode(m.random.IntN(0o100)))
}

func (m *mutator) touch() error {
	return os.Chtimes(m.oneOf(slices.Concat(m.files, m.dirs)), time.Time{}, time.Unix(m.random.Int64N(2e9), m.random.Int64N(1e9)))
}

// DiffExactly is like [Diff] for two directories, but also compares their own attributes, and all times to the nanosecond.
func DiffExactly(want, got string) error {
	if err := Diff(os.DirFS(want), os.DirFS(got)); err != nil {
		return err
	}
	return filepath.WalkDir(want, func(path string, e fs.DirEntry, err error) error {
		if err != nil || e.Type() == fs.ModeSymlink {
			return err
		}
		a, errA := e.Info()
		b, errB := os.Lstat(got + path[len(want):])
		if err := errors.Join(errA, errB); err != nil {
			return err
		}
		if a.Mode() != b.Mode() || !a.ModTime().Equal(b.ModTime()) {
			return fmt.Errorf("%q has %v and %v, want %v and %v", path, b.Mode(), b.ModTime(), a.Mode(), a.ModTime())
		}
		return nil
	})
}

// DiffContent fails unless two directories have the same names, and their files the same bytes.
func DiffContent(want, got string) error {
	a, errA := describe(os.DirFS(want))
	b, errB := describe(os.DirFS(got))
	sameContent := func(x, y string) bool { return x[strings.LastIndex(x, " ")+1:] == y[strings.LastIndex(y, " ")+1:] }
	if err := errors.Join(errA, errB); err != nil || maps.EqualFunc(a, b, sameContent) {
		return err
	}
	return fmt.Errorf("got %v, want %v", b, a)
}
