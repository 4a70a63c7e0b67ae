package bundle

import (
	"fmt"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/scratch"
)

// A spool holds the frames until they have been sent, and hashes them.
type spool struct {
	store  *scratch.Spool
	size   int64
	hasher fingerprint.Hasher
}

func newSpool(memory int64) *spool {
	return &spool{store: scratch.NewSpool(scratch.NewAllowance(memory)), hasher: fingerprint.BLAKE3.New()}
}

func (s *spool) Write(p []byte) (n int, err error) {
	err = s.store.Reserve(s.size + int64(len(p)))
	if err == nil {
		n, err = s.store.WriteAt(p, s.size)
	}
	if err != nil {
		return n, fmt.Errorf("the bundle needs a temporary file: %w", err)
	}
	s.size += int64(n)
	return s.hasher.Write(p)
}

func (s *spool) discard() { s.store.Discard() }
