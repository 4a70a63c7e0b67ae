package staging

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/codec"
)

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
