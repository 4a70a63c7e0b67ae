package send

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/source"
)

// A sweep gets the files' hashes, the first rows and the blocks' checksums out of the reading
// that makes the Data packets. The index is then ready only when the last of those is made.
type sweep struct {
	files   *source.Sweep
	hurried chan struct{}
	supply  *packets.Supply
	sums    *packets.FirstSums // nil if they do not fit, and the rows take a pass of their own

	checks *scratch.Spool // may be nil
	buf    []byte
}

// isSwept is false where reading again costs little, or the index is needed early. A piece is in memory,
// and the files of a batch have just been written. A catalogue's receivers choose by its index.
func (t *transfer) isSwept() bool {
	r := t.routes[0]
	a := r.vitals.Announcement
	isBatch := r.isInSeries() && a.Files > 1
	return t.set.Size() >= codec.LeastSummed && a.Piece == body.NoPiece && a.Repeat.Kind == body.NoRepeat && !isBatch
}

func (t *transfer) startSweep(c *content, encoder *packets.Encoder) error {
	if slices.ContainsFunc(t.routes, func(r *route) bool { return r.plainBytes > 0 }) {
		c.checks = encoder.NewSpool()
		if err := c.checks.Reserve(t.set.Blocks * int64(body.CheckSize(t.set.Dialect))); err != nil {
			return fmt.Errorf("the blocks' checksums need a temporary file: %w", err)
		}
	}
	supply := c.supplies[plan.Main]
	s := &sweep{hurried: make(chan struct{}), supply: supply, sums: supply.SumFirst(), checks: c.checks}
	s.files = t.source.NewSweep(t.needsDigests(), s.take)
	c.sweep = s
	c.hurry = sync.OnceFunc(func() { close(s.hurried) })
	c.readAhead = t.reading.ahead / int64(len(t.routes))
	if t.reading.isSeparate || t.needsIndexUnasked() {
		c.hurry()
	}
	return nil
}

// needsIndexUnasked reports whether a receiver that has the files already would not know to ask for
// the index. It goes by the label, so that takes a label which names none of them.
func (t *transfer) needsIndexUnasked() bool {
	a := t.routes[0].vitals.Announcement
	asks := slices.ContainsFunc(t.routes, func(r *route) bool { return r.destination.target.Asks })
	isLabel := func(e inputset.Entry) bool { return e.Parent == inputset.Top && e.Name == a.Label }
	return asks && a.Bundle == body.NoBundle && a.Files <= body.MostLookedUp && !slices.ContainsFunc(t.source.Tree.Entries, isLabel)
}

// take is given whole blocks, in order.
func (s *sweep) take(blocks []byte, offset int64) error {
	if s.sums != nil {
		s.sums.Add(blocks, offset)
	}
	if s.checks == nil {
		return nil
	}
	set := s.supply.Set()
	s.buf = packets.AppendChecks(s.buf[:0], set, blocks)
	_, err := s.checks.WriteAt(s.buf, offset/int64(set.BlockSize)*int64(body.CheckSize(set.Dialect)))
	return err
}

// finish returns when the files are hashed, and the first rows are in the spool.
func (s *sweep) finish(ctx context.Context) (digests []fingerprint.Digest, _ error) {
	both, working := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		digests, err = s.files.Finish(working, s.hurried)
		return err
	})
	if s.sums == nil {
		both.Go(func() error { return s.supply.EncodeFirst(working) })
		err := both.Wait()
		return digests, err
	}
	defer s.sums.Close()
	if err := both.Wait(); err != nil {
		return nil, err
	}
	return digests, s.sums.Finish(ctx)
}
