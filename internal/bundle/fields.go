package bundle

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
)

// Fields are the numbers and texts of a manifest, or of a mirror's state, end to end.
type Fields []byte

// Uint adds a number in as few bytes as it takes.
func (f *Fields) Uint(n uint64) { *f = binary.AppendUvarint(*f, n) }

// Int adds a number that may be negative.
func (f *Fields) Int(n int64) { *f = binary.AppendVarint(*f, n) }

// Count adds the length of a list.
func (f *Fields) Count(n int) { f.Uint(uint64(n)) }

// Flag adds 1 or 0.
func (f *Fields) Flag(isSet bool) {
	if isSet {
		f.Uint(1)
	} else {
		f.Uint(0)
	}
}

// Bytes adds a field of a fixed size.
func (f *Fields) Bytes(b []byte) { *f = append(*f, b...) }

// Text adds a length and so many bytes.
func (f *Fields) Text(s string) {
	f.Count(len(s))
	*f = append(*f, s...)
}

// Entry adds an entry.
func (f *Fields) Entry(e *Entry) {
	f.Text(e.Path)
	f.Uint(uint64(e.Kind))
	if e.Kind == inputset.Symlink {
		f.Text(e.Target)
		return
	}
	f.Uint(uint64(e.Mode))
	f.Int(e.ModTime.Unix())
	f.Uint(uint64(e.ModTime.Nanosecond()))
	if e.IsFile() {
		f.Uint(uint64(e.Size))
		f.Bytes(e.Digest[:])
	}
}

// Version adds a version.
func (f *Fields) Version(v Version) {
	f.Uint(v.Number)
	f.Int(v.Made)
	f.Bytes(v.Tree[:])
}

// A FieldReader takes [Fields] apart. After its first failure it yields zeros.
type FieldReader struct {
	rest []byte
	err  error
}

// ReadFields returns a reader whose results do not alias b.
func ReadFields(b []byte) *FieldReader { return &FieldReader{rest: b} }

var errMalformed = errors.New("it is malformed")

// Fail ends the reading with an error, unless that is nil or there is one already.
func (r *FieldReader) Fail(err error) {
	if err != nil && r.err == nil {
		r.err = err
		r.rest = nil
	}
}

// Require fails unless a condition holds.
func (r *FieldReader) Require(ok bool) {
	if !ok {
		r.Fail(errMalformed)
	}
}

// Err returns the first failure.
func (r *FieldReader) Err() error { return r.err }

// Finish also fails if there is more.
func (r *FieldReader) Finish() error {
	r.Require(len(r.rest) == 0)
	return r.err
}

// Uint reads a number up to a limit.
func (r *FieldReader) Uint(limit uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n > limit {
		r.Fail(errMalformed)
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Flag reads 1 or 0.
func (r *FieldReader) Flag() bool { return r.Uint(1) == 1 }

// Size reads a number of bytes, or an offset.
func (r *FieldReader) Size() int64 { return int64(r.Uint(largestSize)) }

// largestSize is more than any disk holds, and leaves room for a sum.
const largestSize = math.MaxInt64 / 4

// Int reads a number that may be negative.
func (r *FieldReader) Int() int64 {
	n, size := binary.Varint(r.rest)
	if size <= 0 {
		r.Fail(errMalformed)
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Count reads the length of a list whose elements take at least so many bytes each.
func (r *FieldReader) Count(leastBytes int) int { return int(r.Uint(uint64(len(r.rest) / leastBytes))) }

func (r *FieldReader) take(n int) []byte {
	r.Require(n <= len(r.rest))
	if r.err != nil {
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

// Bytes fills a field of a fixed size.
func (r *FieldReader) Bytes(into []byte) { copy(into, r.take(len(into))) }

// Text reads a length and so many bytes.
func (r *FieldReader) Text() string { return string(r.take(r.Count(1))) }

// Path reads a text that must be a path within a tree.
func (r *FieldReader) Path() string {
	path := r.Text()
	r.Fail(checkPath(path))
	return path
}

// LeastEntryBytes is the size of a link with a name of one letter.
const LeastEntryBytes = 4

// Entry reads an entry.
func (r *FieldReader) Entry() Entry {
	const allModeBits = 0o7777
	e := Entry{Path: r.Path(), Mode: body.NoMode}
	e.Kind = inputset.Kind(r.Uint(uint64(inputset.Symlink)))
	if e.Kind == inputset.Symlink {
		e.Target = r.Text()
		return e
	}
	e.Mode = uint16(r.Uint(body.NoMode))
	r.Require(e.Mode <= allModeBits || e.Mode == body.NoMode)
	seconds := r.Int()
	e.ModTime = timeOf(seconds, int64(r.Uint(uint64(time.Second-1))))
	if e.IsFile() {
		e.Size = r.Size()
		r.Bytes(e.Digest[:])
	}
	return e
}

// Version reads a version.
func (r *FieldReader) Version() (v Version) {
	v.Number = r.Uint(math.MaxUint64)
	v.Made = r.Int()
	r.Bytes(v.Tree[:])
	return v
}
