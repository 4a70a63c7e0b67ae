package search

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// An origin is a file in which data may be found.
type origin struct {
	stat func(string) (fs.FileInfo, error)
	open func(string) (*os.File, error)
	path string

	name     string // on this machine
	searched bool   // by Elsewhere, so its pieces may be at any offset
}

func inDir(dir safefs.Dir, path string) *origin {
	return &origin{stat: dir.Lstat, open: dir.Open, path: path, name: filepath.Join(dir.Name(), path)}
}

// ofSet is inDir for one of the set's own files, which may have a mode that lets nobody read it.
func ofSet(dir safefs.Dir, path string) *origin {
	return &origin{stat: dir.Lstat, open: dir.OpenDespiteMode, path: path, name: filepath.Join(dir.Name(), path)}
}

func onHost(path string) *origin {
	return &origin{stat: os.Stat, open: os.Open, path: path, name: path}
}

// Over returns a store that reads what was found from its files, and keeps all
// else in scratch. It holds a file open until Close.
func (f *Found) Over(scratch codec.Store) codec.Store { return overlay{scratch: scratch, found: f} }

// Close closes the file that was read last. It may be called again.
func (f *Found) Close() error { return f.reader.close() }

type overlay struct {
	scratch codec.Store
	found   *Found
}

func (o overlay) WriteAt(p []byte, offset int64) (int, error) { return o.scratch.WriteAt(p, offset) }

func (o overlay) ReadAt(p []byte, offset int64) (int, error) {
	end := offset + int64(len(p))
	at := offset // p is filled up to here
	for _, piece := range o.found.piecesAfter(offset) {
		if piece.offset >= end {
			break
		}
		from := max(piece.offset, offset)
		to := min(piece.end(), end)
		if err := codec.ReadPadded(o.scratch, p[at-offset:from-offset], at); err != nil {
			return 0, err
		}
		fileOffset := piece.fileOffset + from - piece.offset
		if err := o.found.reader.read(piece.origin, p[from-offset:to-offset], fileOffset); err != nil {
			return 0, fmt.Errorf("cannot read %q again: %w", piece.origin.path, err)
		}
		at = to
	}
	return len(p), codec.ReadPadded(o.scratch, p[at-offset:], at)
}

// An originReader keeps the file open that was read last. Its reads are safe for concurrent use.
type originReader struct {
	sectors *sector.Log

	mu     sync.RWMutex // held to read while file is in use
	opened *origin
	file   *os.File
}

func (r *originReader) read(from *origin, p []byte, offset int64) (err error) {
	r.mu.RLock()
	if r.opened == from {
		defer r.mu.RUnlock()
		return r.sectors.ReadAgain(r.file, p, offset)
	}
	r.mu.RUnlock()

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.opened != from { // another reader may have opened it meanwhile
		if err := r.close(); err != nil {
			return err
		}
		r.file, err = from.open(from.path)
		if sector.IsDiskFailure(err) {
			return r.sectors.Condemn(from.name, err)
		}
		if err != nil {
			return err
		}
		r.opened = from
	}
	return r.sectors.ReadAgain(r.file, p, offset)
}

func (r *originReader) close() error {
	if r.opened == nil {
		return nil
	}
	r.opened = nil
	return r.file.Close()
}
