package transfer

import (
	"context"
	"errors"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/packetio"
)

// The names of an area's stages.
const (
	dataStage  = "data"
	indexStage = "index"
)

// A shelf is a collection's open files, or its memory.
type shelf struct {
	dir  safefs.Dir
	area *staging.Area
	// A shelf in memory has neither. It has taken so much of an allowance.
	memory *scratch.Allowance
	weight int64

	data, index *staging.Stage // each nil until its set's shape is known
}

func openShelf(site Site, set packetio.SetID) (*shelf, error) {
	dir, err := safefs.Open(site.Dir)
	if err != nil {
		return nil, err
	}
	area, err := staging.Open(dir, set.String())
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return &shelf{dir: dir, area: area}, nil
}

// isInPlace is false once the directory or the area has been removed, moved or
// mounted over. The open files still work then, but no name leads to them.
func (s *shelf) isInPlace() bool { return s.isInMemory() || s.dir.IsCurrent() && s.area.Intact() }

func (s *shelf) isInMemory() bool { return s.memory != nil }

func (s *shelf) stage(name string, set *codec.Set, writeBuffer int) (*staging.Stage, error) {
	if s.isInMemory() {
		return staging.InMemory(set), nil
	}
	stage, err := s.area.Stage(name, set)
	if err != nil {
		return nil, err
	}
	stage.LimitWrites(writeBuffer)
	return stage, nil
}

// copyFrom stages all that another shelf holds.
func (s *shelf) copyFrom(ctx context.Context, old *shelf) error {
	var err error
	s.data, err = s.copyStage(ctx, dataStage, old.data)
	if err != nil {
		return err
	}
	s.index, err = s.copyStage(ctx, indexStage, old.index)
	return err
}

func (s *shelf) copyStage(ctx context.Context, name string, old *staging.Stage) (*staging.Stage, error) {
	if old == nil {
		return nil, nil
	}
	stage, err := s.area.Stage(name, old.Set)
	if err != nil {
		return nil, err
	}
	if _, err := old.Flush(); err != nil {
		return nil, err
	}
	if err := old.WriteData(ctx, feeder{stage.Decoder}); err != nil {
		return nil, err
	}
	return stage, old.WriteRecovery(ctx, feeder{stage.Decoder})
}

// A feeder gives a decoder the whole packets that are written to it.
type feeder struct{ decoder *codec.Decoder }

func (f feeder) Write(packets []byte) (int, error) {
	for _, p := range packetio.ParseAll(nil, [][]byte{packets}, f.decoder.Dialect) {
		if err := f.decoder.Add(p); err != nil {
			return 0, err
		}
	}
	return len(packets), nil
}

func (s *shelf) close() error {
	if s.isInMemory() {
		return s.remove()
	}
	return errors.Join(s.area.Close(), s.dir.Close())
}

func (s *shelf) remove() error {
	if s.isInMemory() {
		s.memory.GiveBack(s.weight)
		return nil
	}
	return errors.Join(s.area.Remove(), s.dir.Close())
}
