package send

import (
	"context"
	"errors"
	"io"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
)

// haveFilesLeft reports whether the files of a transfer that ended so go on record.
func (t *transmitter) haveFilesLeft(err error) bool {
	switch {
	case t.vitals.Announcement.Piece != body.NoPiece: // the whole pipe is one file
		return false
	case t.repair != nil:
		return err == nil
	case t.route.plan.TopUp: // it carries only a part of them
		return false
	case t.route.rounds == Endless:
		return t.round > 1 && errors.Is(err, context.Canceled)
	}
	return err == nil
}

// reportFiles emits an event for each file. A receiver that holds the set from an earlier
// send may confirm before the files are hashed here, so it waits for that while ctx lasts.
func (t *transmitter) reportFiles(ctx context.Context) {
	c := t.content
	c.hurry()
	_ = parallel.Await(ctx, c.hashed) // otherwise the events have no hashes
	isHashed := parallel.IsClosed(c.hashed)
	for i, file := range c.tree.Files() {
		e := report.SentFile{To: t.meter.plan.To, Set: t.vitals.Set.ID, Path: c.tree.Path(i), Bytes: file.Size}
		if isHashed {
			e.Hash = c.digests[i].Hex()
		}
		if isLeftOut := isHashed && e.Hash == ""; !isLeftOut {
			t.emit(e)
		}
	}
}

// A DigestedStream hashes a pipe as it is read. Its figures may be used once a Read
// has returned io.EOF.
type DigestedStream struct {
	stream   io.Reader
	digester fingerprint.Hasher

	bytes  int64
	digest fingerprint.Digest
}

// NewDigestedStream returns a reader of the stream.
func NewDigestedStream(stream io.Reader) *DigestedStream {
	return &DigestedStream{stream: stream, digester: fingerprint.BLAKE3.New()}
}

func (s *DigestedStream) Read(p []byte) (int, error) {
	n, err := s.stream.Read(p)
	_, _ = s.digester.Write(p[:n])
	s.bytes += int64(n)
	if errors.Is(err, io.EOF) {
		s.digest = s.digester.FinishDigest()
	}
	return n, err
}
