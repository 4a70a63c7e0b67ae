package watch

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/par3cast/par3cast/internal/appendlog"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A journal remembers which files were sent, across restarts.
type journal struct {
	folder string
	guard  *os.File          // the folder, locked; nil where a directory cannot be
	sent   map[string]string // stamps by path: the entries of list

	// The list on disk is made when there is something to remember. Until then work is nil.
	list   *appendlog.Log[string, string]
	work   *workdir.Dir
	behind bool // it lacks some of sent
}

const journalHeader = "par3cast-sent 1"

// After the header, each line of the list is a stamp and a quoted path.
var journalFormat = appendlog.Format[string, string]{
	File:   "sent",
	Header: journalHeader + "\n",
	Append: appendLine,
	Parse:  parseJournal,
}

func openJournal(folder string) (*journal, error) {
	guard, err := lockDir(folder)
	if err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", folder, err)
	}
	list := appendlog.New(journalFormat)
	j := &journal{folder: folder, guard: guard, sent: list.Entries, list: list}
	if err := j.attach(); err != nil {
		return nil, errors.Join(err, j.unlock())
	}
	location := j.work.Location()
	if err := j.load(); err != nil {
		err = fmt.Errorf("the list of sent files in %q: %w", location, err)
		return nil, errors.Join(err, j.detach((*workdir.Dir).Close), j.unlock())
	}
	return j, nil
}

func (j *journal) load() error {
	if err := j.list.Load(j.work); err != nil {
		return err
	}
	if len(j.sent) == 0 && j.guard != nil { // without a guard, the list's lock keeps rivals out
		return j.detach((*workdir.Dir).Remove)
	}
	return j.list.Rewrite(j.work)
}

// lockDir returns nil if the system has no locks for directories.
func lockDir(name string) (*os.File, error) {
	dir, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	err = safefs.Lock(dir)
	if errors.Is(err, safefs.ErrLocked) {
		return nil, errors.Join(err, dir.Close())
	}
	if err != nil { // the list's own lock must do, and tells of any real fault
		return nil, dir.Close()
	}
	if rival, err := os.Open(name); err == nil {
		defer rival.Close()
		if err := safefs.Lock(rival); errors.Is(err, safefs.ErrLocked) { // so the lock holds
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
	if !errors.Is(err, fs.ErrPermission) && !safefs.IsReadOnly(err) {
		return err
	}
	cache, cacheErr := os.UserCacheDir()
	if cacheErr != nil {
		return err
	}
	return j.attachIn(filepath.Join(cache, "par3cast", fmt.Sprintf("%.8x", sha256.Sum256([]byte(j.folder)))))
}

func (j *journal) attachIn(name string) error {
	dir, err := safefs.Open(name)
	if err != nil {
		return err
	}
	j.work, err = workdir.Open(dir, "watch")
	if err != nil {
		return errors.Join(err, dir.Close())
	}
	return nil
}

func (j *journal) detach(release func(*workdir.Dir) error) error {
	work := j.work
	if work == nil {
		return nil
	}
	j.work = nil
	err := release(work)
	return errors.Join(err, work.Top().Close())
}

// parseJournal passes over a line that a crash has torn. Its file is sent again.
func parseJournal(text []byte) (sent map[string]string, appendable bool, err error) {
	header, lines, _ := strings.Cut(string(text), "\n")
	if len(text) > 0 && header != journalHeader {
		return nil, false, fmt.Errorf("it starts with %.30q, which this version of par3cast does not know", header)
	}
	sent = map[string]string{}
	for line := range strings.Lines(lines) {
		stamp, quoted, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		if path, err := strconv.Unquote(quoted); err == nil {
			sent[path] = stamp
		}
	}
	return sent, bytes.HasSuffix(text, []byte("\n")), nil
}

func appendLine(dst []byte, path, stamp string) []byte {
	return fmt.Appendf(dst, "%s %q\n", stamp, path)
}

// completeStamp adds the change time to a stamp that lacks it, as all do that the
// first release wrote on Windows. The file still counts as sent.
func (j *journal) completeStamp(k source.Known) {
	recorded := j.sent[k.Path]
	if strings.HasSuffix(recorded, ":0") && recorded == k.StampWithoutChangeTime() && recorded != k.Stamp() {
		j.sent[k.Path] = k.Stamp()
		j.behind = true
	}
}

// add returns when the entries are on disk. If that fails, they are still remembered.
func (j *journal) add(stamps map[string]string) error {
	if len(stamps) == 0 {
		return j.mend()
	}
	if j.work == nil || j.behind {
		maps.Copy(j.sent, stamps)
		j.behind = true
	} else if err := j.list.Put(j.work, stamps); err != nil {
		j.behind = true // mend tries once more, and reports
	}
	return j.mend()
}

// mend writes the list afresh if it is behind, or has been cleared away.
func (j *journal) mend() error {
	if j.work != nil && (!j.work.Top().IsCurrent() || !j.work.Intact()) {
		_ = j.detach((*workdir.Dir).Close) // it is no longer in the folder
		j.behind = true
	}
	if j.work != nil && !j.list.IsCurrent(j.work) {
		j.behind = true
	}
	if !j.behind || j.work == nil && len(j.sent) == 0 {
		return nil
	}
	if err := j.rewrite(); err != nil {
		return fmt.Errorf("cannot record what was sent, so a restart would send it again: %w", err)
	}
	j.behind = false
	return nil
}

func (j *journal) rewrite() error {
	if j.work == nil {
		if err := j.attach(); err != nil {
			return err
		}
	}
	return j.list.Rewrite(j.work)
}

// close leaves nothing behind if there is nothing to remember.
func (j *journal) close() error {
	if len(j.sent) == 0 {
		return errors.Join(j.detach((*workdir.Dir).Remove), j.unlock())
	}
	err := j.mend()
	return errors.Join(err, j.detach((*workdir.Dir).Close), j.unlock())
}
