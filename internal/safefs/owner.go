package safefs

import (
	"os"
	"os/user"
	"strconv"
)

// An Inode identifies a file, whichever of its names leads to it.
type Inode struct{ device, number uint64 }

// Number tells the file from the others on its device. It is zero where it is not known.
func (i Inode) Number() uint64 { return i.number }

// An Owner is a file's user and group, by number, by name, or both.
type Owner struct {
	HasIDs      bool
	UID, GID    uint32
	User, Group string
}

// An Xattr is an extended attribute.
type Xattr struct{ Name, Value string }

// sameID is the ID that makes chown leave a user or group as it is.
const sameID = -1

// SetOwner gives a file its owner. A name that is known here counts for more than its number.
func (d Dir) SetOwner(name string, owner Owner) error {
	uid, gid := sameID, sameID
	if owner.HasIDs {
		uid = int(int32(owner.UID))
		gid = int(int32(owner.GID))
	}
	if u, err := user.Lookup(owner.User); err == nil {
		uid = parseID(u.Uid, uid)
	}
	if g, err := user.LookupGroup(owner.Group); err == nil {
		gid = parseID(g.Gid, gid)
	}
	if uid == sameID && gid == sameID {
		return nil
	}
	return d.Lchown(name, uid, gid)
}

// SetXattrs gives a file extended attributes.
func (d Dir) SetXattrs(name string, xattrs []Xattr) error {
	if len(xattrs) == 0 {
		return nil
	}
	return d.withFile(name, func(f *os.File) error { return writeXattrs(f, xattrs) })
}

func parseID(text string, fallback int) int {
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	return fallback
}
