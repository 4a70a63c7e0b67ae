package testtree

import (
	"io"
	"io/fs"
	"sync/atomic"
)

// A CountingReader counts the bytes that are read.
type CountingReader struct {
	From  io.ReaderAt
	Bytes atomic.Int64
}

// ReadAt implements io.ReaderAt.
func (r *CountingReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := r.From.ReadAt(p, offset)
	r.Bytes.Add(int64(n))
	return n, err
}

// A CountingFS counts the bytes that are read from its files, which must be readable at any offset.
type CountingFS struct {
	fs.FS
	Bytes atomic.Int64
}

// Open implements fs.FS.
func (c *CountingFS) Open(name string) (fs.File, error) {
	f, err := c.FS.Open(name)
	if _, isDirectory := f.(fs.ReadDirFile); err != nil || isDirectory {
		return f, err
	}
	return countingFile{File: f, bytes: &c.Bytes}, nil
}

type countingFile struct {
	fs.File
	bytes *atomic.Int64
}

func (f countingFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	f.bytes.Add(int64(n))
	return n, err
}

func (f countingFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.(io.ReaderAt).ReadAt(p, offset)
	f.bytes.Add(int64(n))
	return n, err
}
