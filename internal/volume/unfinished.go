package volume

import (
	"errors"
	"fmt"
	"path"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// An incomplete save leaves a note of its layout in a working directory, so that
// the next save of its set finds its files among any number of others. A note
// only spares a search: it is not synced, and none is needed.
const (
	noteFile   = "layout"
	noteFormat = "par3cast save 1 %q %d %d\n"
)

func noteDir(set packetio.SetID) string { return "save-" + set.String() }

// readNote returns the layout of a set's incomplete save, if the files are still that set's.
func readNote(dir safefs.Dir, set packetio.SetID) (l layout, ok bool) {
	text, err := dir.ReadFile(path.Join(safefs.Staging, noteDir(set), noteFile))
	if err != nil {
		return layout{}, false
	}
	l, ok = parseNote(string(text))
	if !ok {
		return layout{}, false
	}
	if saved, _ := inspect(dir, IndexName(l.stem)); saved != set {
		return layout{}, false
	}
	return l, true
}

func parseNote(text string) (l layout, ok bool) {
	if _, err := fmt.Sscanf(text, noteFormat, &l.stem, &l.recoveryRows, &l.dataRows); err != nil {
		return layout{}, false
	}
	return l, l.stem != "" && safefs.CheckName(IndexName(l.stem)) == nil
}

func writeNote(dir safefs.Dir, set packetio.SetID, l layout) error {
	work, err := workdir.Open(dir, noteDir(set))
	if err != nil {
		return err
	}
	text := fmt.Appendf(nil, noteFormat, l.stem, l.recoveryRows, l.dataRows)
	err = dir.WriteFile(work.File(noteFile), text, 0o600)
	return errors.Join(err, work.Close())
}

func removeNote(dir safefs.Dir, set packetio.SetID) error {
	if !workdir.Exists(dir, noteDir(set)) {
		return nil
	}
	work, err := workdir.Open(dir, noteDir(set))
	if err != nil {
		return err
	}
	return work.Remove()
}
