package place

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strconv"
	"sync"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// shards is the number of directories for temporary files. Small ones are quick
// to search, and those who write in different ones do not wait for each other.
const shards = 128

// A TempWriter writes temporary files, and syncs many of them at once. Only one
// goroutine may use it at a time.
type TempWriter struct {
	at       *safefs.Cursor
	unsynced []*os.File
	mostOpen int
}

// NewTempWriter returns a writer for working directories in dir. Close it after use.
func NewTempWriter(dir safefs.Dir) *TempWriter {
	return &TempWriter{at: dir.Cursor(), mostOpen: min(neighbours, safefs.SpareDescriptors()/makers())}
}

// TempName returns the path of an entry's temporary file.
func TempName(work *workdir.Dir, entry int) string {
	return work.File("files-" + strconv.Itoa(entry/neighbours%shards) + "/" + strconv.Itoa(entry))
}

// Write makes the temporary file for an entry. It is durable once Close has succeeded.
func (w *TempWriter) Write(work *workdir.Dir, entry int, write func(io.Writer) error) (temp string, err error) {
	return w.WriteFile(work, entry, func(f *os.File) error { return write(pooledWriter{file: f}) })
}

// WriteFile is like Write, for content that is not written from start to end.
func (w *TempWriter) WriteFile(work *workdir.Dir, entry int, fill func(*os.File) error) (temp string, err error) {
	temp = TempName(work, entry)
	dir, name, err := w.at.Beside(temp)
	if errors.Is(err, fs.ErrNotExist) {
		if err := work.Top().MkdirAll(path.Dir(temp), 0o700); err != nil {
			return "", err
		}
		dir, name, err = w.at.Beside(temp)
	}
	if err != nil {
		return "", err
	}

	f, err := dir.WriteNew(name, fill)
	if errors.Is(err, fs.ErrExist) { // left by a run that was killed
		if err := dir.Remove(name); err != nil {
			return "", err
		}
		f, err = dir.WriteNew(name, fill)
	}
	if err != nil {
		return "", err
	}
	w.unsynced = append(w.unsynced, f)
	if len(w.unsynced) < w.mostOpen {
		return temp, nil
	}
	return temp, w.sync()
}

func (w *TempWriter) sync() error {
	files := w.unsynced
	w.unsynced = nil
	return safefs.SyncAndClose(files)
}

// Close syncs the files that were written.
func (w *TempWriter) Close() error { return errors.Join(w.sync(), w.at.Close()) }

// A copyBuffer is large enough that system calls cost little, and fits a core's cache.
type copyBuffer [256 << 10]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// A pooledWriter spares io.Copy a new buffer for each of many small files.
type pooledWriter struct{ file *os.File }

func (w pooledWriter) Write(p []byte) (int, error) { return w.file.Write(p) }

func (w pooledWriter) ReadFrom(r io.Reader) (int64, error) {
	buf := copyBuffers.Get().(*copyBuffer)
	defer copyBuffers.Put(buf)
	// The wrappers hide ReadFrom and WriteTo, which would bring their own buffers.
	return io.CopyBuffer(struct{ io.Writer }{w.file}, struct{ io.Reader }{r}, buf[:])
}
