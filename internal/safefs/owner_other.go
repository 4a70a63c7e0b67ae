//go:build !linux && !darwin

package safefs

import (
	"errors"
	"io/fs"
	"os"

	"github.com/par3cast/par3cast/internal/body"
)

// SharedInode would report whether a file has several names.
func SharedInode(fs.FileInfo) (Inode, bool) { return Inode{}, false }

// OwnerOf would return a file's owner.
func OwnerOf(fs.FileInfo) body.Owner { return body.Owner{} }

// ReadXattrs would return a file's extended attributes.
func ReadXattrs(*os.File) (body.Xattrs, error) { return "", nil }

func writeXattrs(*os.File, body.Xattrs) error { return errors.ErrUnsupported }
