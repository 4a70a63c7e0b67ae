// Package staging keeps a transfer's blocks on disk, so that they survive a
// restart, and turns them into verified files.
//
// Each set has a locked directory in [safefs.Staging]. For each decoder it holds
// NAME.blocks and NAME.rows, sparse files with every block at its own offset,
// and NAME.state, which says which of those blocks are there.
package staging

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
)

// An Area is the staging directory of one set.
type Area struct {
	// Reopened says that an earlier process left it.
	Reopened bool

	dir     safefs.Dir
	path    string
	lock    *os.File
	stages  map[string]*Stage
	scratch []*os.File

	writing chan error // the result of the checkpoint under way, if there is one
}

// Open makes or reopens the area called name.
func Open(dir safefs.Dir, name string) (*Area, error) {
	a := &Area{dir: dir, path: path.Join(safefs.Staging, name), stages: map[string]*Stage{}}
	a.Reopened = Exists(dir, name)
	var err error
	for range 3 { // another transfer that ends may remove the parent meanwhile
		if err = dir.MkdirAll(a.path, 0o700); err == nil {
			a.lock, err = dir.OpenFile(a.File("lock"), os.O_RDWR|os.O_CREATE, 0o600)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if err == nil {
		if err = safefs.Lock(a.lock); err != nil {
			err = errors.Join(err, a.lock.Close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot stage in %q: %w", a.Location(), err)
	}
	return a, nil
}

// Exists reports whether there is an area called name.
func Exists(dir safefs.Dir, name string) bool {
	_, err := dir.Lstat(path.Join(safefs.Staging, name))
	return err == nil
}

// Location is the area's path on this machine.
func (a *Area) Location() string { return path.Join(a.dir.Name(), a.path) }

// File returns the path in the directory of one of the area's files.
func (a *Area) File(name string) string { return path.Join(a.path, name) }

// Scratch returns an empty store that will not be resumed. The area closes it.
func (a *Area) Scratch() (codec.Store, error) {
	f, err := a.dir.Create(a.File(fmt.Sprint("scratch-", len(a.scratch))))
	if err != nil {
		return nil, err
	}
	a.scratch = append(a.scratch, f)
	return f, nil
}

// A Stage is a decoder whose stores are files of an area.
type Stage struct {
	*codec.Decoder
	area         *Area
	name         string
	blocks, rows *os.File
	writingBack  atomic.Bool
}

// Stage returns a decoder for set, holding whatever was staged for it under this
// name. What was staged for another set is dropped.
func (a *Area) Stage(name string, set *codec.Set) (*Stage, error) {
	if old := a.stages[name]; old != nil {
		if err := errors.Join(a.Checkpoint(), old.close()); err != nil {
			return nil, err
		}
	}
	s := &Stage{area: a, name: name}
	encoded, err := a.dir.ReadFile(s.file("state"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	state, err := parseState(encoded, set)
	if errors.Is(err, errOtherState) {
		err = s.removeFiles()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot resume from %q: %w", a.Location(), err)
	}
	if s.blocks, err = a.dir.OpenFile(s.file("blocks"), os.O_RDWR|os.O_CREATE, 0o666); err != nil {
		return nil, err
	}
	if s.rows, err = a.dir.OpenFile(s.file("rows"), os.O_RDWR|os.O_CREATE, 0o666); err == nil {
		err = s.takeBackParts()
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	s.Decoder, a.stages[name] = codec.NewDecoder(set, s.blocks, s.rows, state), s
	return s, nil
}

func (s *Stage) file(suffix string) string { return s.area.File(s.name + "." + suffix) }

// files lists the stage's files whose suffix matches a pattern.
func (s *Stage) files(pattern string) ([]string, error) {
	return fs.Glob(s.area.dir.FS(), s.file(pattern))
}

func (s *Stage) removeFiles() error {
	names, err := s.files("*")
	for _, name := range names {
		err = errors.Join(err, s.area.dir.Remove(name))
	}
	return err
}

func (s *Stage) close() (err error) {
	delete(s.area.stages, s.name)
	for _, f := range []*os.File{s.blocks, s.rows} {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	return err
}

// Close leaves the area for a later Open, or removes it if it holds nothing.
func (a *Area) Close() error {
	if a.isEmpty() {
		return a.Remove()
	}
	return errors.Join(a.Checkpoint(), a.release())
}

func (a *Area) isEmpty() bool {
	for _, s := range a.stages {
		_, _ = s.Flush() // if it fails, so does the checkpoint
	}
	entries, err := fs.ReadDir(a.dir.FS(), a.path)
	for _, e := range entries {
		if info, err := e.Info(); err != nil || info.Size() > 0 && !e.IsDir() {
			return false
		}
	}
	return err == nil
}

func (a *Area) release() error {
	err := a.awaitCheckpoint()
	for _, f := range a.scratch {
		err = errors.Join(err, f.Close())
	}
	for _, s := range a.stages {
		err = errors.Join(err, s.close())
	}
	return errors.Join(err, a.lock.Close())
}

// Remove closes the area and deletes it.
func (a *Area) Remove() error {
	_ = a.awaitCheckpoint() // what it recorded is about to go
	var err error
	for _, s := range a.stages { // first the states, so that none outlives its blocks
		if removal := a.dir.Remove(s.file("state")); !errors.Is(removal, fs.ErrNotExist) {
			err = errors.Join(err, removal)
		}
	}
	err = errors.Join(err, a.release(), a.dir.RemoveAll(a.path))
	_ = a.dir.Remove(safefs.Staging) // fails while other areas are there
	return err
}
