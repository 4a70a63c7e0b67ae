package safefs

import (
	"fmt"
	"io"
	"io/fs"
	"os"
)

// Rewrite is like [Dir.Replace], but the file keeps the owner, group and mode that old
// has. If it cannot, it is left as it was.
func (d Dir) Rewrite(name string, old fs.FileInfo, write func(io.Writer) error) error {
	fill := func(f *os.File, temp string) error {
		if err := KeepOwner(f, old); err != nil {
			return err
		}
		// The content is never open to more users than it was.
		if err := keepMode(f, old); err != nil {
			return err
		}
		if err := buffered(write)(f, temp); err != nil {
			return err
		}
		return keepMode(f, old) // writing clears the set-ID bits
	}
	return d.writeWhole(name, fill, d.renameOver)
}

// PublishLike is like [Dir.Publish], but the file has the owner, group and permissions of
// a model before it has any content, as far as the user and the file system allow.
func (d Dir) PublishLike(name string, model fs.FileInfo, write func(io.Writer) error) error {
	fill := func(f *os.File, temp string) error {
		_ = KeepOwner(f, model)
		_ = f.Chmod(model.Mode().Perm())
		return buffered(write)(f, temp)
	}
	return d.writeWhole(name, fill, d.renameNew)
}

// KeepOwner gives f the owner and group of the file that it is to replace.
func KeepOwner(f *os.File, old fs.FileInfo) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	owner := OwnerOf(old)
	if OwnerOf(info) == owner {
		return nil
	}
	if err := f.Chown(int(int32(owner.UID)), int(int32(owner.GID))); err != nil {
		return fmt.Errorf("%q would lose its owner or group (%d:%d); work as that user or as root, or on a copy: %w",
			old.Name(), owner.UID, owner.GID, err)
	}
	return nil
}

// keepMode asks nothing of a file system on which all files have one mode.
func keepMode(f *os.File, old fs.FileInfo) error {
	info, err := f.Stat()
	if err != nil || info.Mode() == old.Mode() {
		return err
	}
	return f.Chmod(old.Mode())
}
