package staging

import (
	"errors"
	"os"

	"github.com/par3cast/par3cast/internal/codec"
)

// InMemory returns a stage that has no area, and ends with the process. Its files can be
// verified and read, but not placed.
func InMemory(set *codec.Set) *Stage {
	s := &Stage{blocks: new(memoryStore), rows: new(memoryStore)}
	s.Decoder = codec.NewDecoder(set, s.blocks, s.rows, codec.State{})
	s.LimitWrites(0) // to gather them would only copy them again
	return s
}

type memoryStore struct{ codec.Memory }

func (*memoryStore) Sync() error                         { return nil }
func (*memoryStore) Close() error                        { return nil }
func (*memoryStore) copyTo(*os.File, int64, int64) error { return errors.ErrUnsupported }
func (*memoryStore) discard(int64, int64)                {}
func (*memoryStore) startWriting()                       {}

func (s *memoryStore) empty() error {
	s.Memory = codec.Memory{}
	return nil
}
