package staging

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/codec"
)

// A Stage is a decoder whose stores are files of an area. It extends [codec.Decoder].
type Stage struct {
	*codec.Decoder
	area        *Area
	name        string
	blocks      store // nil once it has become a file of the set
	rows        store
	writingBack atomic.Bool
}

// Stage returns a decoder for set, holding whatever was staged for it under this
// name. What was staged for another set is dropped.
func (a *Area) Stage(name string, set *codec.Set) (*Stage, error) {
	if old := a.stages[name]; old != nil {
		err := a.Checkpoint()
		if err := errors.Join(err, old.close()); err != nil {
			return nil, err
		}
	}
	s := &Stage{area: a, name: name}
	state, err := s.loadState(set)
	if err != nil {
		return nil, fmt.Errorf("cannot resume from %q: %w", a.Location(), err)
	}
	if err := s.open(set, state); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

// loadState removes the stage's files if it finds no state that vouches for them.
func (s *Stage) loadState(set *codec.Set) (codec.State, error) {
	encoded, err := s.area.dir.ReadFile(s.file("state"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return codec.State{}, err
	}
	state, err := parseState(encoded, set)
	if errors.Is(err, errOtherState) {
		return codec.State{}, s.removeFiles()
	}
	return state, err
}

// open opens the stores, and returns to them what was on its way out.
func (s *Stage) open(set *codec.Set, state codec.State) error {
	parts, err := s.parts()
	if err != nil {
		return err
	}
	files, err := s.files("*")
	if err != nil {
		return err
	}
	// A part that was copied may have left no segment either, but its blocks are no longer claimed.
	isFile := !s.hasStore("blocks", files) && len(parts) == 1 && parts[0].offset == 0 && state.Blocks.Test(0)
	if isFile {
		if err := s.becomeBlocks(parts[0]); err != nil {
			return err
		}
		parts = nil
	}

	s.blocks, err = s.openStore("blocks", set, files, isFile || s.area.hasHoles || s.area.hasOneFile)
	if err != nil {
		return err
	}
	s.rows, err = s.openStore("rows", set, files, s.area.hasHoles)
	if err != nil {
		return err
	}
	s.Decoder = codec.NewDecoder(set, s.blocks, s.rows, state)
	s.area.stages[s.name] = s
	for _, p := range parts {
		if err := s.takeBack(p); err != nil {
			return err
		}
	}
	return s.fitToStore()
}

// fitToStore forgets the blocks beyond the end of the store, as all are after it
// has become a file, and pads a last block that becomeFile cut short.
func (s *Stage) fitToStore() error {
	blocks, isOneFile := s.blocks.(fileStore)
	if !isOneFile {
		return nil
	}
	info, err := blocks.file.Stat()
	if err != nil {
		return err
	}
	size := int64(s.BlockSize)
	stored := (info.Size() + size - 1) / size
	if s.Missing() < s.Blocks {
		s.Forget(stored, s.Blocks)
	}
	if info.Size()%size == 0 {
		return nil
	}
	return blocks.file.Truncate(stored * size)
}

// DropRows gives back the disk space of the recovery blocks, which a stage that
// lacks no block has no more use for.
func (s *Stage) DropRows() error {
	if s.Missing() > 0 {
		return nil
	}
	if s.area == nil {
		s.ForgetRows()
	}
	if s.RowsHeld() > 0 {
		s.ForgetRows()
		if err := s.area.Checkpoint(); err != nil {
			return err
		}
	}
	return s.rows.empty() // also of rows that were forgotten earlier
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

func (s *Stage) close() error {
	delete(s.area.stages, s.name)
	if s.Decoder != nil {
		s.DropSums()
		s.TakeEarlyHash()
	}
	var err error
	for _, f := range []store{s.blocks, s.rows} {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	return err
}
