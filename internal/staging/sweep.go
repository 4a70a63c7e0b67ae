package staging

import (
	"errors"
	"io/fs"
	"path"
	"regexp"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// PipePrefix starts the name of a pipe's area.
const PipePrefix = "pipe-"

var transferArea = regexp.MustCompile(`^(` + PipePrefix + `)?[0-9a-f]{16}$`)

// Sweep removes the areas of transfers that nobody has open, and that were last
// written before a time, but for those whose names are spared. It returns where they were.
func Sweep(dir safefs.Dir, before time.Time, spared map[string]bool) (removed []string, err error) {
	for _, name := range workdir.List(dir) {
		if !transferArea.MatchString(name) || spared[name] || !lastWritten(dir, name).Before(before) {
			continue
		}
		location, failure := removeArea(dir, name)
		if failure == nil {
			removed = append(removed, location)
		} else if !errors.Is(failure, safefs.ErrLocked) {
			err = errors.Join(err, failure)
		}
	}
	return removed, err
}

func removeArea(dir safefs.Dir, name string) (location string, err error) {
	area, err := Open(dir, name)
	if err != nil {
		return "", err
	}
	return area.Location(), area.Remove()
}

func lastWritten(dir safefs.Dir, name string) time.Time {
	area := path.Join(safefs.Staging, name)
	var last time.Time
	if info, err := dir.Lstat(area); err == nil {
		last = info.ModTime()
	}
	entries, _ := fs.ReadDir(dir.FS(), area) // Open will report what is wrong
	for _, e := range entries {
		if info, err := e.Info(); err == nil && info.ModTime().After(last) {
			last = info.ModTime()
		}
	}
	return last
}
