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
	"github.com/par3cast/par3cast/internal/staging"
)

// A journal remembers which files were sent, across restarts. After its header,
// each line is a stamp and a quoted path, and a later one outdates an earlier.
type journal struct {
	dir   safefs.Dir
	area  *staging.Area
	sent  map[string]string // stamps by path
	lines int
}

const (
	journalWord    = "par3cast-sent "
	journalVersion = 1
)

// openJournal keeps it in the folder, or if that is read-only, in the user's cache.
func openJournal(folder string) (*journal, error) {
	j, err := openJournalIn(folder)
	if cache, noCache := os.UserCacheDir(); noCache == nil && (errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)) {
		return openJournalIn(filepath.Join(cache, "par3cast", fmt.Sprintf("%.8x", sha256.Sum256([]byte(folder)))))
	}
	return j, err
}

func openJournalIn(name string) (_ *journal, err error) {
	j := new(journal)
	if j.dir, err = safefs.Open(name); err != nil {
		return nil, err
	}
	if j.area, err = staging.Open(j.dir, "watch"); err != nil {
		return nil, errors.Join(err, j.dir.Close())
	}
	text, err := j.dir.ReadFile(j.name())
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		if j.sent, err = parseJournal(text); err == nil {
			err = j.rewrite()
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the list of sent files in %q: %w", j.area.Location(), err), j.area.Close(), j.dir.Close())
	}
	return j, nil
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

// add returns when the entries are on disk.
func (j *journal) add(stamps map[string]string) error {
	if len(stamps) == 0 {
		return nil
	}
	var lines bytes.Buffer
	for path, stamp := range stamps {
		j.sent[path] = stamp
		lines.WriteString(entryLine(path, stamp))
	}
	if j.lines += len(stamps); j.lines > 2*len(j.sent)+1000 {
		return j.rewrite()
	}
	f, err := j.dir.OpenFile(j.name(), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = lines.WriteTo(f)
	return errors.Join(err, f.Sync(), f.Close())
}

// close leaves nothing behind if there is nothing to remember.
func (j *journal) close() error {
	if len(j.sent) == 0 {
		return errors.Join(j.area.Remove(), j.dir.Close())
	}
	return errors.Join(j.area.Close(), j.dir.Close())
}
