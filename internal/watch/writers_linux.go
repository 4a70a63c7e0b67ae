package watch

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// writers tells which files are open for writing. It is good for one moment.
type writers struct{ inProc map[string]bool }

// have asks for a read lease, which no such file can have. A lease needs the
// file's owner or CAP_LEASE; otherwise it looks at the processes that it may see.
func (w *writers) have(name string) bool {
	fd, err := unix.Open(name, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC|unix.O_NOFOLLOW, 0)
	if err != nil {
		return errors.Is(err, unix.EWOULDBLOCK) // a file server has lent it to a writer
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	var system unix.Statfs_t
	isRemote := err != nil && unix.Fstatfs(fd, &system) == nil && remoteSystems[uint32(system.Type)]
	_ = unix.Close(fd) // it was only read
	if err == nil || errors.Is(err, unix.EAGAIN) && !isRemote {
		return err != nil
	}
	if w.inProc == nil {
		w.inProc = openForWriting()
	}
	return w.inProc[name]
}

// On these, a lease is refused for other reasons too.
var remoteSystems = map[uint32]bool{unix.NFS_SUPER_MAGIC: true, unix.CIFS_SUPER_MAGIC: true, unix.SMB2_SUPER_MAGIC: true}

func openForWriting() map[string]bool {
	names := map[string]bool{}
	descriptors, _ := filepath.Glob("/proc/[0-9]*/fd/*")
	for _, fd := range descriptors {
		if info, err := os.Lstat(fd); err == nil && info.Mode()&0o200 != 0 { // the link's mode is the descriptor's
			name, _ := os.Readlink(fd)
			names[name] = true
		}
	}
	return names
}
