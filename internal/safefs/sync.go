package safefs

import (
	"errors"
	"io/fs"
	"os"
	"path"

	"github.com/par3cast/par3cast/internal/parallel"
)

// syncsAtOnce is how many syncs wait for the disk together, so that one flush serves them all.
const syncsAtOnce = 16

// Sync makes the names in directories durable, and the content of files that
// another process wrote. It passes over what this user may not open: a file of
// ours is synced before it gets such a mode.
func (d Dir) Sync(names []string) error {
	return parallel.Try(min(syncsAtOnce, SpareDescriptors()), len(names), func(_, i int) error {
		if err := d.sync(names[i]); !errors.Is(err, fs.ErrPermission) {
			return err
		}
		return nil
	})
}

// SyncAndClose makes files durable through the descriptors that wrote them, which
// alone are sure to hear of a failed write. It closes them all, whatever fails.
func SyncAndClose(files []*os.File) error {
	err := parallel.Try(syncsAtOnce, len(files), func(_, i int) error { return files[i].Sync() })
	for _, f := range files {
		err = errors.Join(err, f.Close())
	}
	return err
}

// SpareDescriptors returns how many files one job may keep open to save time.
func SpareDescriptors() int {
	const share = 16 // the rest is for transfers and sockets
	return max(DescriptorLimit()/share, 1)
}

// SyncPath makes a name durable, and every name that leads to it from d.
func (d Dir) SyncPath(name string) error {
	var dirs []string
	for name != "." {
		name = path.Dir(name)
		dirs = append(dirs, name)
	}
	return d.Sync(dirs)
}
