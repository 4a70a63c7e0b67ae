package cli

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/safefs"
)

// A diskModel follows a command's system calls, and knows at each what a power
// cut would lose: a write until its file is synced, and a name until its
// directory is. It finds a fault when
//
//   - a file gets its final name before its data is synced,
//   - payload is freed or deleted while no other copy would survive, or
//   - the command ends with results that are not synced.
//
// It follows the payload by the marks in it, so it need not know any format.
type diskModel struct {
	roots []string // it looks only below these
	now   tick

	// What leaves the watched folder may come back after a power cut. It is only sent again.
	watched string

	files  map[string]*modelFile // those that were written, by path
	names  map[string]tick       // when each name was made or removed
	synced map[string]tick       // by directory

	faults []string
	seen   map[string]int // events by kind, so that a test can tell that it reached them
}

// A tick orders events. A sync covers the changes that had ended when it began.
type tick int

type modelFile struct {
	written, synced tick
	marks           map[mark]tick // when each was written
}

// A mark is markPrefix and a serial number, and stands for the payload around it.
type mark string

const (
	markPrefix = "<mark "
	markSize   = len(markPrefix) + len("00000000")
)

// marked returns payload with a mark every so often. Each mark comes twice, so
// that one is whole wherever a packet ends.
func marked(serial *int, size int) []byte {
	const marksPerFile = 64
	data := bytes.Repeat([]byte{'.'}, size)
	for at := 0; at+2*markSize <= size; at += max(size/marksPerFile, 8*markSize) {
		*serial++
		copy(data[at:], strings.Repeat(fmt.Sprintf("%s%08d", markPrefix, *serial), 2))
	}
	return data
}

// marksIn returns the marks that are whole in a range of a file.
func marksIn(name string, from, to int64) (marks []mark) {
	f, err := os.Open(name)
	if err != nil {
		return nil
	}
	defer f.Close()
	data, _ := io.ReadAll(io.NewSectionReader(f, from, to-from)) // a directory has none
	for _, rest := range bytes.Split(data, []byte(markPrefix))[1:] {
		if digits := markSize - len(markPrefix); len(rest) >= digits && len(bytes.Trim(rest[:digits], "0123456789")) == 0 {
			marks = append(marks, mark(rest[:digits]))
		}
	}
	return marks
}

func newDiskModel(watched string, roots []string) *diskModel {
	return &diskModel{
		roots:   roots,
		watched: watched,
		files:   map[string]*modelFile{},
		names:   map[string]tick{},
		synced:  map[string]tick{},
		seen:    map[string]int{},
	}
}

func (m *diskModel) tick() tick {
	m.now++
	return m.now
}

func (m *diskModel) fault(format string, args ...any) {
	m.faults = append(m.faults, fmt.Sprintf(format, args...))
}

func (m *diskModel) follows(path string) bool {
	return slices.ContainsFunc(m.roots, func(root string) bool { return strings.HasPrefix(path+"/", root+"/") })
}

func (m *diskModel) isWatched(path string) bool {
	return strings.HasPrefix(path, m.watched+"/") && !strings.Contains(path, safefs.Staging)
}

// isResult is false for work in progress. Two logs are results, though they are kept among that.
func isResult(path string) bool {
	return !strings.Contains(path, "/"+safefs.Staging) || strings.HasSuffix(path, "/signed/times") || strings.HasSuffix(path, "/watch/sent")
}

// isDisposable reports a file that no restarted command would take payload from.
func isDisposable(path string) bool {
	_, inStaging, ok := strings.Cut(path, "/"+safefs.Staging)
	return ok && slices.ContainsFunc([]string{"/files-", "/scratch-", ".rows", "/index.", "/transfer"}, func(part string) bool {
		return strings.Contains(inStaging, part)
	}) || strings.HasPrefix(filepath.Base(path), safefs.Staging+"-")
}

func (m *diskModel) observe(c *call) {
	switch c.number {
	case unix.SYS_WRITE, unix.SYS_WRITEV, unix.SYS_SENDFILE:
		m.write(c, 0, func(n int64) int64 { return c.position(0) - n })
	case unix.SYS_COPY_FILE_RANGE, unix.SYS_SPLICE:
		m.write(c, 2, func(n int64) int64 { return c.position(2) - n })
	case unix.SYS_PWRITE64:
		m.write(c, 0, func(int64) int64 { return int64(c.args[3]) })
	case unix.SYS_FALLOCATE:
		m.free("punch", c.file(0), int64(c.args[2]), int64(c.args[2]+c.args[3]))
	case unix.SYS_FTRUNCATE:
		m.free("truncate", c.file(0), int64(c.args[1]), math.MaxInt64)
	case unix.SYS_FSYNC, unix.SYS_FDATASYNC:
		m.sync(c)
	case unix.SYS_SYNCFS:
		m.fault("syncfs vouches for nothing on some file systems, and flushes the files of others")
	case unix.SYS_OPENAT:
		m.open(c)
	case unix.SYS_MKDIRAT:
		m.makeName(c, c.pathAt(0))
	case unix.SYS_SYMLINKAT:
		m.makeName(c, c.pathAt(1))
	case unix.SYS_LINKAT:
		m.makeName(c, c.pathAt(2))
	case unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2:
		m.rename(c, c.pathAt(0), c.pathAt(2))
	case unix.SYS_UNLINKAT:
		m.remove(c, c.pathAt(0))
	}
}

// write follows a call that writes n bytes to the descriptor in arg, from start(n) on.
func (m *diskModel) write(c *call, arg int, start func(n int64) int64) {
	if !m.follows(c.file(arg)) {
		return
	}
	c.onSuccess = func(n int64) {
		path := c.file(arg)
		if m.files[path] == nil {
			m.files[path] = &modelFile{marks: map[mark]tick{}}
		}
		f := m.files[path]
		f.written = m.tick()
		from := start(n)
		// It may complete a mark at either end.
		for _, mark := range marksIn(c.descriptor(arg), max(from-int64(markSize), 0), from+n+int64(markSize)) {
			if f.marks[mark] == 0 {
				f.marks[mark] = f.written
			}
		}
	}
}

func (m *diskModel) sync(c *call) {
	began := m.tick()
	c.onSuccess = func(int64) {
		path := c.file(0)
		if f := m.files[path]; f != nil {
			f.synced = max(f.synced, began)
		} else {
			m.synced[path] = max(m.synced[path], began)
		}
	}
}

func (m *diskModel) open(c *call) {
	if c.args[2]&(unix.O_CREAT|unix.O_TRUNC) == 0 {
		return
	}
	path := c.pathAt(0)
	if _, err := os.Lstat(path); err != nil {
		m.makeName(c, path)
	} else if c.args[2]&unix.O_TRUNC != 0 {
		m.free("truncate", path, 0, math.MaxInt64)
	}
}

func (m *diskModel) makeName(c *call, path string) {
	if m.follows(path) {
		c.onSuccess = func(int64) { m.names[path] = m.tick() }
	}
}

func (m *diskModel) rename(c *call, from, to string) {
	if !m.follows(to) {
		return
	}
	f := m.files[from]
	if f != nil && isResult(to) && !m.isSynced(from, f.written) {
		m.fault("%s gets its name before its data is synced", to)
	}
	c.onSuccess = func(int64) {
		delete(m.files, from)
		delete(m.files, to)
		if f != nil {
			m.files[to] = f
		}
		if !m.isWatched(from) {
			m.names[to] = m.tick()
		}
	}
}

func (m *diskModel) remove(c *call, path string) {
	if !m.follows(path) {
		return
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() {
		m.free("delete", path, 0, info.Size())
	}
	c.onSuccess = func(int64) {
		delete(m.files, path)
		m.names[path] = m.tick()
	}
}

// free checks that the payload in a range of a file is safe elsewhere.
func (m *diskModel) free(how, path string, from, to int64) {
	if !m.follows(path) || isDisposable(path) {
		return
	}
	marks := marksIn(path, from, to)
	if len(marks) > 0 {
		m.seen[how]++
	}
	if f := m.files[path]; f != nil {
		for _, mark := range marks {
			delete(f.marks, mark)
		}
	}
	safe := m.safeMarks()
	if i := slices.IndexFunc(marks, func(k mark) bool { return !safe[k] }); i >= 0 {
		m.fault("%s of %s: no copy of mark %s would survive a power cut", how, path, marks[i])
	}
}

// safeMarks are those that the command has written where they survive a power cut.
func (m *diskModel) safeMarks() map[mark]bool {
	safe := map[mark]bool{}
	for path, f := range m.files {
		if isDisposable(path) || m.unsyncedName(path) != "" {
			continue
		}
		for mark, written := range f.marks {
			safe[mark] = safe[mark] || written < f.synced
		}
	}
	return safe
}

// isSynced reports whether a file's write at some time has been synced since.
func (m *diskModel) isSynced(path string, written tick) bool {
	return written < m.files[path].synced
}

// unsyncedName returns a name on the way to path that a power cut may undo, or "".
func (m *diskModel) unsyncedName(path string) string {
	for ; m.follows(path); path = filepath.Dir(path) {
		dir := filepath.Dir(path)
		if m.names[path] > m.synced[dir] {
			return path
		}
	}
	return ""
}

// checkResults is for the moment at which the command has reported success.
func (m *diskModel) checkResults() {
	for path := range m.names {
		if !isResult(path) || m.isWatched(path) {
			continue
		}
		if name := m.unsyncedName(path); name != "" {
			m.fault("at the end, the name %s is not synced", name)
		}
	}
	for path, f := range m.files {
		if isResult(path) && !m.isSynced(path, f.written) {
			m.fault("at the end, the data of %s is not synced", path)
		}
	}
}
