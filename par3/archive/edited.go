package archive

import (
	"os"
	"slices"
	"time"

	"github.com/par3cast/par3cast/par3/archive/internal/inplace"
)

// noteEdited lists the damaged files that look edited. Rot neither changes a file's
// time nor makes it longer.
func (r *repair) noteEdited() {
	r.report.Edited = nil
	if len(r.searcher.Damaged()) == 0 || r.inputs.salvaged { // a rescue's directory has other files
		return
	}
	begun := inplace.Begun(r.dir, r.lot())    // their changes may be our own
	if len(begun) > 0 && r.unchecked != nil { // a partial tree numbers its entries otherwise
		return
	}
	made := r.inputs.made()
	for _, entry := range r.searcher.Damaged() {
		if begun[entry] {
			continue
		}
		e := &r.tree.Entries[entry]
		name := r.tree.Path(entry)
		info, err := r.dir.Lstat(name)
		if err != nil || !info.Mode().IsRegular() {
			continue
		}
		protected := e.ModTime
		if protected.IsZero() {
			protected = made
		}
		if info.Size() > e.Size || !protected.IsZero() && isLater(info.ModTime(), protected) {
			r.report.Edited = append(r.report.Edited, name)
		}
	}
}

// isLater allows for a set or a file system that keeps only whole seconds.
func isLater(file, set time.Time) bool {
	const coarsest = 2 * time.Second // FAT
	if set.Nanosecond() == 0 {
		return file.Unix() > set.Unix()
	}
	if file.Nanosecond() == 0 {
		return file.Sub(set) > coarsest
	}
	return file.After(set)
}

// made stands in for the times of a set that has none. It is that of the oldest file with
// packets, or zero if the only one is the protected file itself.
func (in *inputs) made() (oldest time.Time) {
	if in.inside {
		return time.Time{}
	}
	for _, path := range in.packets {
		if slices.Contains(in.copies, path) {
			continue
		}
		if info, err := os.Stat(path); err == nil && (oldest.IsZero() || info.ModTime().Before(oldest)) {
			oldest = info.ModTime()
		}
	}
	return oldest
}
