// Package appendlog keeps a map in a file that grows by appending. A later record
// outdates an earlier one, and the file is written afresh when it has doubled.
package appendlog

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"

	"github.com/par3cast/par3cast/internal/workdir"
)

// slack is how many bytes a file may grow beyond its double, so that a small one
// is not rewritten all the time.
const slack = 64 << 10

// A Format says how a map looks in a file: a header, and then records.
type Format[K comparable, V any] struct {
	File   string // its name in a working directory
	Header string

	// Append encodes one record.
	Append func(dst []byte, key K, value V) []byte

	// Parse reads a whole file. It passes over a last record that a crash has torn,
	// and then reports that the file cannot be appended to.
	Parse func(content []byte) (entries map[K]V, appendable bool, err error)
}

// A Log is a map and its file. Each call is given the working directory, so that
// its holder may let go of that in between. Only one goroutine may use a Log at a time.
type Log[K comparable, V any] struct {
	// Entries is always the same map. A key that is deleted from it stays in the
	// file until that is next written afresh.
	Entries map[K]V

	format   Format[K, V]
	file     fs.FileInfo // as it was when it had all of Entries; nil if it cannot be appended to
	liveSize int64       // what Entries took when they were last all read or written
}

// New returns an empty log.
func New[K comparable, V any](format Format[K, V]) *Log[K, V] {
	return &Log[K, V]{Entries: map[K]V{}, format: format}
}

// IsCurrent reports whether the file is as this Log last read or wrote it.
func (l *Log[K, V]) IsCurrent(work *workdir.Dir) bool {
	if l.file == nil {
		return false
	}
	now, err := work.Top().Stat(work.File(l.format.File))
	return err == nil && os.SameFile(now, l.file) && now.Size() == l.file.Size() && now.ModTime().Equal(l.file.ModTime())
}

// Load makes Entries what the file has, which is nothing if there is no file.
func (l *Log[K, V]) Load(work *workdir.Dir) error {
	if l.IsCurrent(work) {
		return nil
	}
	l.file = nil
	clear(l.Entries)
	content, err := work.Top().ReadFile(work.File(l.format.File))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	entries, appendable, err := l.format.Parse(content)
	if err != nil {
		return err
	}
	maps.Copy(l.Entries, entries)
	if !appendable {
		return nil
	}
	l.liveSize = int64(len(l.encode(entries)))
	return l.noteFile(work)
}

// Put changes some entries, and returns when that is durable. If it fails, Entries
// has them all the same, and the next Put or Rewrite writes them.
func (l *Log[K, V]) Put(work *workdir.Dir, changes map[K]V) error {
	if len(changes) == 0 {
		return nil
	}
	maps.Copy(l.Entries, changes)
	if !l.IsCurrent(work) || l.file.Size() > 2*l.liveSize+slack {
		return l.Rewrite(work)
	}
	l.file = nil
	f, err := work.Top().OpenFile(work.File(l.format.File), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(l.encode(changes))
	if err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return l.noteFile(work)
}

// Rewrite replaces the file by one with just Entries, durably.
func (l *Log[K, V]) Rewrite(work *workdir.Dir) error {
	l.file = nil
	records := l.encode(l.Entries)
	l.liveSize = int64(len(records))
	err := work.Top().Replace(work.File(l.format.File), func(w io.Writer) error {
		if _, err := io.WriteString(w, l.format.Header); err != nil {
			return err
		}
		_, err := w.Write(records)
		return err
	})
	if err != nil {
		return err
	}
	if err := work.Sync(); err != nil {
		return err
	}
	return l.noteFile(work)
}

func (l *Log[K, V]) encode(entries map[K]V) []byte {
	var records []byte
	for key, value := range entries {
		records = l.format.Append(records, key, value)
	}
	return records
}

func (l *Log[K, V]) noteFile(work *workdir.Dir) (err error) {
	l.file, err = work.Top().Stat(work.File(l.format.File))
	return err
}
