package sector

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"syscall"
)

// ErrWorsened reports bytes that could be read before, and now cannot. From then on the
// [Log] has them fail in every reader, so work that starts over does not count on them.
var ErrWorsened = errors.New("its disk is failing")

// A span is the bytes of a file from one offset up to another.
type span struct{ from, to int64 }

func (s span) contains(other span) bool { return s.from <= other.from && other.to <= s.to }

// ReadAgain fills p with bytes of f that a [Log.Strict] reader has given before.
func (l *Log) ReadAgain(f *os.File, p []byte, offset int64) error {
	content := l.content(f)
	n, err := content.ReadAt(p, offset)
	if n == len(p) {
		return nil
	}
	if errors.Is(err, io.EOF) {
		return err
	}
	var failure error
	for len(p) > 0 {
		page := p[:min(int64(len(p)), pageSize-offset%pageSize)]
		if loss := Read(content, page, offset); loss.Bytes > 0 {
			failure = l.CondemnLoss(f.Name(), loss)
		}
		p = p[len(page):]
		offset += int64(len(page))
	}
	return failure
}

// Condemn gives up a file that its disk no longer opens. The error wraps [ErrWorsened].
func (l *Log) Condemn(name string, cause error) error {
	return l.condemn(name, span{to: math.MaxInt64}, cause)
}

// CondemnLoss is like [Log.Condemn], for some adjoining bytes of a file.
func (l *Log) CondemnLoss(name string, loss Loss) error {
	return l.condemn(name, span{from: loss.First, to: loss.First + loss.Bytes}, loss.Cause)
}

func (l *Log) condemn(name string, bad span, cause error) error {
	l.Note(name, cause)
	name = filepath.Clean(name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.condemned == nil {
		l.condemned = map[string][]span{}
	}
	l.condemned[name] = append(l.condemned[name], bad)
	return fmt.Errorf("%w: %w", ErrWorsened, cause)
}

// Pardon forgets which bytes of a file have failed, once it has been written anew.
func (l *Log) Pardon(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	name = filepath.Clean(name)
	delete(l.condemned, name)
	if l.failed[name] {
		l.failed[name] = false
	}
}

// withoutCondemned returns a reader that fails where the named file has failed a second read.
func (l *Log) withoutCondemned(name string, content io.ReaderAt) io.ReaderAt {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.condemned) == 0 {
		return content
	}
	return avoidingReader{content: content, bad: l.condemned[filepath.Clean(name)]}
}

type avoidingReader struct {
	content io.ReaderAt
	bad     []span
}

func (r avoidingReader) ReadAt(p []byte, offset int64) (int, error) {
	for _, bad := range r.bad {
		if offset < bad.to && bad.from < offset+int64(len(p)) {
			return 0, syscall.EIO
		}
	}
	return r.content.ReadAt(p, offset)
}
