//go:build linux || darwin

package safefs

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// SharedInode reports whether a file has several names.
func SharedInode(info fs.FileInfo) (Inode, bool) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return Inode{}, false
	}
	device := uint64(stat.Dev) //nolint:unconvert // the type differs between systems
	return Inode{device: device, number: stat.Ino}, stat.Nlink > 1
}

const (
	longestOwnerName = math.MaxUint8  // a longer one is left out; the number remains
	longestXattr     = math.MaxUint16 // of a value, and of the list of names
)

var owners sync.Map // from an Owner without names to the one with them

// OwnerOf returns a file's owner.
func OwnerOf(info fs.FileInfo) Owner {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return Owner{}
	}
	ids := Owner{HasIDs: true, UID: stat.Uid, GID: stat.Gid}
	if known, ok := owners.Load(ids); ok {
		return known.(Owner)
	}
	named := ids
	if u, err := user.LookupId(strconv.Itoa(int(ids.UID))); err == nil && len(u.Username) <= longestOwnerName {
		named.User = u.Username
	}
	if g, err := user.LookupGroupId(strconv.Itoa(int(ids.GID))); err == nil && len(g.Name) <= longestOwnerName {
		named.Group = g.Name
	}
	owners.Store(ids, named)
	return named
}

// ReadXattrs returns a file's extended attributes, sorted by name.
func ReadXattrs(f *os.File) ([]Xattr, error) {
	fd := int(f.Fd())
	size, err := unix.Flistxattr(fd, nil)
	if size <= 0 || errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	buf := make([]byte, longestXattr)
	size, err = unix.Flistxattr(fd, buf)
	if err != nil {
		return nil, err
	}
	names := strings.FieldsFunc(string(buf[:size]), func(r rune) bool { return r == 0 })
	slices.Sort(names)
	var all []Xattr
	for _, name := range names {
		size, err := unix.Fgetxattr(fd, name, buf)
		if err != nil {
			return nil, fmt.Errorf("extended attribute %q: %w", name, err)
		}
		all = append(all, Xattr{Name: name, Value: string(buf[:size])})
	}
	return all, nil
}

func writeXattrs(f *os.File, all []Xattr) error {
	var err error
	for _, x := range all {
		err = errors.Join(err, unix.Fsetxattr(int(f.Fd()), x.Name, []byte(x.Value), 0))
	}
	return err
}
