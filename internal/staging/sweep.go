package staging

import (
	"errors"
	"io/fs"
	"path"
	"regexp"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
)

// PipePrefix starts the name of a pipe's area.
const PipePrefix = "pipe-"

var transferArea = regexp.MustCompile(`^(` + PipePrefix + `)?[0-9a-f]{16}$`)

// Sweep removes the areas of transfers that nobody has open, and that were last
// written before a time. It returns where they were.
func Sweep(dir safefs.Dir, before time.Time) (removed []string, err error) {
	entries, _ := fs.ReadDir(dir.FS(), safefs.Staging) // mostly there is none
	for _, e := range entries {
		if !transferArea.MatchString(e.Name()) || !lastWritten(dir, e).Before(before) {
			continue
		}
		area, failure := Open(dir, e.Name())
		if failure == nil {
			if failure = area.Remove(); failure == nil {
				removed = append(removed, area.Location())
			}
		}
		if !errors.Is(failure, safefs.ErrLocked) {
			err = errors.Join(err, failure)
		}
	}
	return removed, err
}

func lastWritten(dir safefs.Dir, area fs.DirEntry) (last time.Time) {
	entries, _ := fs.ReadDir(dir.FS(), path.Join(safefs.Staging, area.Name()))
	for _, e := range append(entries, area) {
		if info, err := e.Info(); err == nil && info.ModTime().After(last) {
			last = info.ModTime()
		}
	}
	return last
}
