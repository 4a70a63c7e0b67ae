package safefs

import (
	"os"

	"golang.org/x/sys/unix"
)

// Discard gives the disk space of a range back, if the file system can. The
// range's content is undefined afterwards.
func Discard(f *os.File, offset, length int64) {
	_ = unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
}

func freeSpace(f *os.File) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Fstatfs(int(f.Fd()), &stat); err != nil {
		return 0, err
	}
	if stat.Blocks == 0 { // a file system that does not count
		return 0, unix.ENOTSUP
	}
	return int64(stat.Bavail * uint64(stat.Bsize)), nil
}

// StartWriting has the system begin to write a file to its disk, so that a later
// sync has little left to do.
func StartWriting(f *os.File) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}
