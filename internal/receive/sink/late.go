package sink

import (
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// lateRemembered is for how many paths a late delivery is known. Beyond that, a
// second late version of a file is numbered rather than replacing the first.
const lateRemembered = 1 << 16

// LateFiles keeps a delivery that is tried again from replacing what has come since
// it failed. A file's change time tells that, unless the file was itself late.
type LateFiles struct {
	byPath *bounded.Cache[string, lateFile]
}

type lateFile struct {
	changed   int64
	refusedAt time.Time
}

// NewLateFiles returns an empty list.
func NewLateFiles() *LateFiles {
	return &LateFiles{byPath: bounded.NewCache[string, lateFile](lateRemembered)}
}

func (l *LateFiles) wouldReplaceNewer(d Delivery) bool {
	for path, changed := range changeTimes(d) {
		came := time.Unix(0, changed)
		if late, ok := l.byPath.Get(path); ok && late.changed == changed {
			came = late.refusedAt
		}
		isUnknown := changed == 0
		if isUnknown || came.After(d.RefusedAt) {
			return true
		}
	}
	return false
}

// note remembers the files that a late delivery has just placed.
func (l *LateFiles) note(d Delivery) {
	for path, changed := range changeTimes(d) {
		l.byPath.Put(path, lateFile{changed: changed, refusedAt: d.RefusedAt})
	}
}

// changeTimes returns those of whatever has the names of a delivery's files and links.
func changeTimes(d Delivery) map[string]int64 {
	times := map[string]int64{}
	for i, e := range d.Tree.Entries {
		if e.Kind == inputset.Directory {
			continue
		}
		path := d.Tree.Path(i)
		if info, err := d.Dir.Lstat(path); err == nil {
			times[path] = safefs.ChangeTime(safefs.WithChangeTime(info, filepath.Join(d.Dir.Name(), path)))
		}
	}
	return times
}
