package safefs

import (
	"os"

	"golang.org/x/sys/unix"
)

// Discard gives the disk space of a range back, if the file system can. The
// range's content is undefined afterwards.
func Discard(f *os.File, offset, length int64) error {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
}

// StartWriting has the system begin to write a file to its disk, so that a later
// sync has little left to do.
func StartWriting(f *os.File) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}
