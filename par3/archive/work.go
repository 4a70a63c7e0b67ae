package archive

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

func (r *repair) workName() string { return "repair-" + r.report.Set.String() }

// openWork opens the working directory, unless dry, and chooses the place of the stores.
func (r *repair) openWork() (err error) {
	if r.mode.dry {
		return nil
	}
	r.work, err = workdir.Open(r.dir, r.workName())
	if errors.Is(err, fs.ErrPermission) && r.worksInPlace() {
		return fmt.Errorf("a repair in place must be able to write in %q, for its lock and for the data that it "+
			"moves or keeps; have that directory made for this user: %w",
			filepath.Join(r.dir.Name(), safefs.Staging), fs.ErrPermission)
	}
	if err != nil {
		return err
	}
	const timesTheLost = 4 // their rows, the blocks themselves, and what they overwrite
	if !r.worksInPlace() || timesTheLost*r.roomOfLostBlocks() < limits.Free(r.dir) {
		r.stores.work = r.work
	}
	return nil
}

func (r *repair) removeWork() error {
	err := r.stores.close()
	if r.work != nil {
		err = errors.Join(err, r.work.Remove())
	}
	r.work = nil
	r.rebuilt = nil
	r.partials = nil
	return err
}

// stores are the files for the blocks and rows of one solve at a time.
type stores struct {
	work  *workdir.Dir // where they are; nil for [os.TempDir]
	files []*os.File
	used  int
}

// next returns an empty store.
func (s *stores) next() (codec.Store, error) {
	if s.used == len(s.files) {
		f, err := s.create()
		if err != nil {
			return nil, err
		}
		s.files = append(s.files, f)
	}
	s.used++
	return s.files[s.used-1], nil
}

func (s *stores) create() (*os.File, error) {
	if s.work != nil {
		return s.work.Scratch()
	}
	f, err := os.CreateTemp("", "par3cast-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(f.Name()) // so that a kill leaves nothing; Windows refuses, and close tries again
	return f, nil
}

// reset empties the stores, for next to return them again.
func (s *stores) reset() (err error) {
	for _, f := range s.files[:s.used] {
		err = errors.Join(err, f.Truncate(0))
	}
	s.used = 0
	return err
}

func (s *stores) close() (err error) {
	if s.work == nil { // a working directory closes its own
		for _, f := range s.files {
			err = errors.Join(err, f.Close())
			_ = os.Remove(f.Name())
		}
	}
	*s = stores{}
	return err
}
