package staging

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strconv"
	"sync"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
)

// shards is the number of directories for temporary files. Small ones are quick
// to search, and those who write in different ones do not wait for each other.
const shards = 128

// Write makes the temporary file for an entry. It is safe for concurrent use.
func (a *Area) Write(entry int, at *safefs.Cursor, write func(io.Writer) error) (temp string, err error) {
	temp = a.File("files-" + strconv.Itoa(entry/place.Neighbours%shards) + "/" + strconv.Itoa(entry))
	dir, name, err := at.Beside(temp)
	if errors.Is(err, fs.ErrNotExist) {
		if err = a.dir.MkdirAll(path.Dir(temp), 0o700); err == nil {
			dir, name, err = at.Beside(temp)
		}
	}
	if err != nil {
		return "", err
	}
	create := func() error { return dir.WriteNew(name, func(f *os.File) error { return write(pooledWriter{f}) }) }
	if err = create(); errors.Is(err, fs.ErrExist) { // left by a run that was killed
		if err = dir.Remove(name); err == nil {
			err = create()
		}
	}
	return temp, err
}

var copyBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// A pooledWriter spares io.Copy a new buffer for each of many small files.
type pooledWriter struct{ io.Writer }

func (w pooledWriter) ReadFrom(r io.Reader) (int64, error) {
	buf := copyBuffers.Get().(*[256 << 10]byte)
	defer copyBuffers.Put(buf)
	return io.CopyBuffer(struct{ io.Writer }{w.Writer}, struct{ io.Reader }{r}, buf[:])
}
