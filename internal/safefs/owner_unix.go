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

	"github.com/par3cast/par3cast/internal/body"
)

// SharedInode reports whether a file has several names.
func SharedInode(info fs.FileInfo) (Inode, bool) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return Inode{}, false
	}
	return Inode{uint64(stat.Dev), stat.Ino}, stat.Nlink > 1 //nolint:unconvert // the type differs between systems
}

var owners sync.Map // from an Owner without names to the one with them

// OwnerOf returns a file's owner.
func OwnerOf(info fs.FileInfo) body.Owner {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return body.Owner{}
	}
	ids := body.Owner{HasIDs: true, UID: stat.Uid, GID: stat.Gid}
	if known, ok := owners.Load(ids); ok {
		return known.(body.Owner)
	}
	named := ids
	if u, err := user.LookupId(strconv.Itoa(int(ids.UID))); err == nil && len(u.Username) <= math.MaxUint8 {
		named.User = u.Username
	}
	if g, err := user.LookupGroupId(strconv.Itoa(int(ids.GID))); err == nil && len(g.Name) <= math.MaxUint8 {
		named.Group = g.Name
	}
	owners.Store(ids, named)
	return named
}

// ReadXattrs returns a file's extended attributes, sorted by name.
func ReadXattrs(f *os.File) (all body.Xattrs, err error) {
	size, err := unix.Flistxattr(int(f.Fd()), nil)
	if size <= 0 || errors.Is(err, errors.ErrUnsupported) {
		return "", nil
	}
	buf := make([]byte, math.MaxUint16)
	if size, err = unix.Flistxattr(int(f.Fd()), buf); err != nil {
		return "", err
	}
	for _, name := range slices.Sorted(strings.FieldsFuncSeq(string(buf[:size]), func(r rune) bool { return r == 0 })) {
		if size, err = unix.Fgetxattr(int(f.Fd()), name, buf); err != nil {
			return "", fmt.Errorf("extended attribute %q: %w", name, err)
		}
		all = all.With(name, string(buf[:size]))
	}
	return all, nil
}

func writeXattrs(f *os.File, all body.Xattrs) (err error) {
	for name, value := range all.All() {
		err = errors.Join(err, unix.Fsetxattr(int(f.Fd()), name, []byte(value), 0))
	}
	return err
}
