package sector

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// A Log makes readers of files, and has one warning for each file that they could not
// read in full. The zero value is ready to use, also from several goroutines.
type Log struct {
	// Through, if set, is put between each file and its reader.
	Through func(*os.File) io.ReaderAt

	mu        sync.Mutex
	failed    map[string]bool   // by the file's name; false after a pardon
	condemned map[string][]span // likewise: what has failed a second read
	warnings  []string
}

// Note records that a file could not be read, unless that is known.
func (l *Log) Note(name string, cause error) {
	l.note(name, cause, "not all of %q can be read, so its disk may be failing: %v")
}

// NoteUnopened is like Note, for a file that could not be opened for whatever reason.
func (l *Log) NoteUnopened(name string, cause error) {
	if IsDiskFailure(cause) {
		l.Note(name, cause)
	} else {
		l.note(name, cause, "%q cannot be opened, and counts as damaged: %v")
	}
}

// note takes a format for the name and the cause.
func (l *Log) note(name string, cause error, format string) {
	if pathErr, ok := errors.AsType[*fs.PathError](cause); ok {
		cause = pathErr.Err
	}
	name = filepath.Clean(name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failed == nil {
		l.failed = map[string]bool{}
	}
	_, warned := l.failed[name]
	l.failed[name] = true
	if warned {
		return
	}
	l.warnings = append(l.warnings, fmt.Sprintf(format, name, cause))
}

// Failed reports whether some of a file could not be read.
func (l *Log) Failed(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.failed[filepath.Clean(name)]
}

// TakeWarnings returns the warnings that have come since the last call.
func (l *Log) TakeWarnings() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	warnings := l.warnings
	l.warnings = nil
	return warnings
}

func (l *Log) content(f *os.File) io.ReaderAt {
	if l.Through != nil {
		return l.withoutCondemned(f.Name(), l.Through(f))
	}
	return l.withoutCondemned(f.Name(), Reader(f))
}

// Strict returns a reader of f that fails where f does. It is for bytes that must be
// read again later, which zeros that happen to be right could not be.
func (l *Log) Strict(f *os.File) io.ReaderAt {
	return strictReader{log: l, name: f.Name(), content: l.content(f)}
}

// Lenient returns a reader of the first size bytes of f, with zeros for bad sectors.
func (l *Log) Lenient(f *os.File, size int64) *io.SectionReader {
	return io.NewSectionReader(lenientReader{log: l, name: f.Name(), content: l.content(f)}, 0, size)
}

// Stream is Lenient for all of a file or a device. What has no sectors, such as a
// pipe, is read as it is.
func (l *Log) Stream(f *os.File) io.Reader {
	if info, err := f.Stat(); err == nil && info.IsDir() {
		return f
	}
	size, err := f.Seek(0, io.SeekEnd) // a device has no size in its Stat
	if err != nil || size == 0 {
		return f
	}
	return l.Lenient(f, size)
}

type strictReader struct {
	log     *Log
	name    string
	content io.ReaderAt
}

func (r strictReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.content.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		r.log.Note(r.name, err)
	}
	return n, err
}

type lenientReader strictReader

func (r lenientReader) ReadAt(p []byte, offset int64) (int, error) {
	loss := Read(r.content, p, offset)
	if errors.Is(loss.Cause, io.EOF) { // the file has become shorter
		return int(loss.First - offset), io.EOF
	}
	if loss.Bytes > 0 {
		r.log.Note(r.name, loss.Cause)
	}
	return len(p), nil
}
