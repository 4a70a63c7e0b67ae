package watch

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/longpath"
)

// writers tells which files are open for writing. It is good for one moment.
type writers struct {
	inProc  map[string]bool
	unnamed []fs.FileInfo // those whose paths are too long for /proc to give
}

// have asks for a read lease, which no such file can have. A lease needs the
// file's owner or CAP_LEASE; otherwise it looks at the processes that it may see.
func (w *writers) have(name string) bool {
	f, err := longpath.Open(name, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOFOLLOW)
	if err != nil {
		return errors.Is(err, unix.EWOULDBLOCK) // a file server has lent it to a writer
	}
	_, err = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	var system unix.Statfs_t
	isRemote := err != nil && unix.Fstatfs(int(f.Fd()), &system) == nil && remoteSystems[uint32(system.Type)]
	_ = f.Close() // it was only read
	if err == nil || errors.Is(err, unix.EAGAIN) && !isRemote {
		return err != nil
	}
	if w.inProc == nil {
		w.readProc()
	}
	if longpath.IsLong(name) {
		info, err := longpath.Lstat(name)
		return err == nil && slices.ContainsFunc(w.unnamed, func(open fs.FileInfo) bool { return os.SameFile(info, open) })
	}
	return w.inProc[name]
}

// On these, a lease is refused for other reasons too.
var remoteSystems = map[uint32]bool{unix.NFS_SUPER_MAGIC: true, unix.CIFS_SUPER_MAGIC: true, unix.SMB2_SUPER_MAGIC: true}

func (w *writers) readProc() {
	w.inProc = map[string]bool{}
	descriptors, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, fd := range descriptors {
		if info, err := os.Lstat(fd); err != nil || info.Mode()&0o200 == 0 { // the link's mode is the descriptor's
			continue
		}
		if name, err := os.Readlink(fd); err == nil {
			w.inProc[name] = true
		} else if info, err := os.Stat(fd); err == nil {
			w.unnamed = append(w.unnamed, info)
		}
	}
}
