package watch

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A journal remembers which files were sent, across restarts. After its header,
// each line is a stamp and a quoted path, and a later one outdates an earlier.
type journal struct {
	folder string
	guard  *os.File          // the folder, locked; nil where a directory cannot be
	sent   map[string]string // stamps by path

	// The list on disk. It is made when there is something to remember.
	dir    safefs.Dir
	area   *workdir.Dir
	lines  int
	behind bool // it lacks some of sent
}

const (
	journalWord    = "par3cast-sent "
	journalVersion = 1
)

func openJournal(folder string) (_ *journal, err error) {
	j := &journal{folder: folder}
	if j.guard, err = lockDir(folder); err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", folder, err)
	}
	if err = j.attach(); err != nil {
		return nil, errors.Join(err, j.unlock())
	}
	place := j.area.Location()
	text, err := j.dir.ReadFile(j.name())
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		j.sent, err = parseJournal(text)
	}
	if err == nil && len(j.sent) == 0 && j.guard != nil {
		err = j.detach((*workdir.Dir).Remove)
	} else if err == nil {
		err = j.rewrite()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the list of sent files in %q: %w", place, err), j.detach((*workdir.Dir).Close), j.unlock())
	}
	return j, nil
}

// lockDir returns nil if the system has no locks for directories.
func lockDir(name string) (*os.File, error) {
	dir, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	if err := safefs.Lock(dir); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	if rival, err := os.Open(name); err == nil {
		defer rival.Close()
		if safefs.Lock(rival) != nil {
			return dir, nil
		}
	}
	return nil, dir.Close()
}

func (j *journal) unlock() error {
	if j.guard == nil {
		return nil
	}
	return j.guard.Close()
}

// attach opens the list's place in the folder, or if that is read-only, in the user's cache.
func (j *journal) attach() error {
	if _, err := os.Stat(j.folder); err != nil { // it is not ours to make
		return err
	}
	err := j.attachIn(j.folder)
	if cache, noCache := os.UserCacheDir(); noCache == nil && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)) {
		return j.attachIn(filepath.Join(cache, "par3cast", fmt.Sprintf("%.8x", sha256.Sum256([]byte(j.folder)))))
	}
	return err
}

func (j *journal) attachIn(name string) (err error) {
	if j.dir, err = safefs.Open(name); err != nil {
		return err
	}
	if j.area, err = workdir.Open(j.dir, "watch"); err != nil {
		return errors.Join(err, j.dir.Close())
	}
	return nil
}

func (j *journal) detach(release func(*workdir.Dir) error) error {
	area := j.area
	if j.area = nil; area == nil {
		return nil
	}
	return errors.Join(release(area), j.dir.Close())
}

func (j *journal) name() string { return j.area.File("sent") }

// parseJournal passes over a line that a crash has torn. Its file is sent again.
func parseJournal(text []byte) (map[string]string, error) {
	sent := map[string]string{}
	header, rest, _ := strings.Cut(string(text), "\n")
	if len(text) > 0 && header != journalWord+strconv.Itoa(journalVersion) {
		return nil, fmt.Errorf("it starts with %.30q, which this version of par3cast does not know", header)
	}
	for line := range strings.Lines(rest) {
		stamp, quoted, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		if path, err := strconv.Unquote(quoted); err == nil {
			sent[path] = stamp
		}
	}
	return sent, nil
}

func entryLine(path, stamp string) string { return stamp + " " + strconv.Quote(path) + "\n" }

func (j *journal) rewrite() error {
	j.lines = len(j.sent)
	return j.dir.Replace(j.name(), func(w io.Writer) error {
		_, err := fmt.Fprint(w, journalWord, journalVersion, "\n")
		for path, stamp := range j.sent {
			if err == nil {
				_, err = io.WriteString(w, entryLine(path, stamp))
			}
		}
		return err
	})
}

// add returns when the entries are on disk. If that fails, they are still remembered.
func (j *journal) add(stamps map[string]string) error {
	var lines bytes.Buffer
	for path, stamp := range stamps {
		j.sent[path] = stamp
		lines.WriteString(entryLine(path, stamp))
	}
	if j.lines += len(stamps); len(stamps) > 0 {
		j.behind = j.behind || j.area == nil || j.lines > 2*len(j.sent)+1000 || j.appendLines(lines.Bytes()) != nil
	}
	return j.mend()
}

func (j *journal) appendLines(lines []byte) error {
	f, err := j.dir.OpenFile(j.name(), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(lines)
	return errors.Join(err, f.Sync(), f.Close())
}

// mend writes the list afresh if it is behind, or has been cleared away.
func (j *journal) mend() (err error) {
	if j.area != nil {
		if _, err := os.Lstat(filepath.Join(j.area.Location(), "sent")); err != nil {
			_ = j.detach((*workdir.Dir).Close) // there is nothing left to keep
			j.behind = true
		}
	}
	if !j.behind || j.area == nil && len(j.sent) == 0 {
		return nil
	}
	if j.area == nil {
		err = j.attach()
	}
	if err == nil {
		err = j.rewrite()
	}
	if j.behind = err != nil; j.behind {
		return fmt.Errorf("cannot record what was sent, so a restart would send it again: %w", err)
	}
	return nil
}

// close leaves nothing behind if there is nothing to remember.
func (j *journal) close() error {
	if len(j.sent) == 0 {
		return errors.Join(j.detach((*workdir.Dir).Remove), j.unlock())
	}
	return errors.Join(j.mend(), j.detach((*workdir.Dir).Close), j.unlock())
}
