//go:build !linux && !darwin

package safefs

import (
	"errors"
	"io/fs"
	"os"
)

// SharedInode would report whether a file has several names.
func SharedInode(fs.FileInfo) (Inode, bool) { return Inode{}, false }

// OwnerOf would return a file's owner.
func OwnerOf(fs.FileInfo) Owner { return Owner{} }

// ReadXattrs would return a file's extended attributes.
func ReadXattrs(*os.File) ([]Xattr, error) { return nil, nil }

func writeXattrs(*os.File, []Xattr) error { return errors.ErrUnsupported }
