package safefs

import (
	"errors"
	"io/fs"
	"path"
)

// manyFiles is where one sync of the whole file system beats one for each file.
const manyFiles = 16

// Sync makes the content of files, and the names in directories, durable.
func (d Dir) Sync(names []string) error {
	if len(names) < manyFiles {
		return d.SyncNearby(names)
	}
	byDevice := map[uint64][]string{} // another file system may be mounted below d
	for _, name := range names {
		info, err := d.Lstat(name)
		if err != nil {
			return err
		}
		inode, _ := SharedInode(info)
		byDevice[inode.device] = append(byDevice[inode.device], name)
	}
	for _, nearby := range byDevice {
		if err := d.SyncNearby(nearby); err != nil {
			return err
		}
	}
	return nil
}

// SyncNearby is a quicker [Dir.Sync] for names that are known to be on one file system.
func (d Dir) SyncNearby(names []string) error {
	if len(names) >= manyFiles {
		if err := d.syncFileSystemOf(names[0]); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	for _, name := range names {
		err := d.sync(name)
		if errors.Is(err, fs.ErrPermission) { // its mode keeps us from opening it
			if wholeErr := d.syncFileSystemOf(name); !errors.Is(wholeErr, errors.ErrUnsupported) {
				err = wholeErr
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// syncFileSystemOf goes by the nearest name that it may open.
func (d Dir) syncFileSystemOf(name string) error {
	err := d.withFile(name, syncFileSystem)
	if errors.Is(err, fs.ErrPermission) && name != "." {
		return d.syncFileSystemOf(path.Dir(name))
	}
	return err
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
