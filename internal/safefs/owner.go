package safefs

import (
	"errors"
	"os"
	"os/user"
	"strconv"

	"github.com/par3cast/par3cast/internal/body"
)

// An Inode identifies a file, whichever of its names leads to it.
type Inode struct{ device, number uint64 }

// SetMetadata gives a file its owner and extended attributes.
// A name that is known here counts for more than its number.
func (d Dir) SetMetadata(name string, a body.Attributes) (err error) {
	uid, gid := -1, -1
	if a.Owner.HasIDs {
		uid, gid = int(int32(a.Owner.UID)), int(int32(a.Owner.GID))
	}
	if u, err := user.Lookup(a.Owner.User); err == nil {
		uid = number(u.Uid, uid)
	}
	if g, err := user.LookupGroup(a.Owner.Group); err == nil {
		gid = number(g.Gid, gid)
	}
	if uid != -1 || gid != -1 {
		err = d.Lchown(name, uid, gid)
	}
	if a.Xattrs == "" {
		return err
	}
	return errors.Join(err, d.withFile(name, func(f *os.File) error { return writeXattrs(f, a.Xattrs) }))
}

func number(text string, fallback int) int {
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	return fallback
}
