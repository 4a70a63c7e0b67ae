package image

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// exclusively fails to open a block device if it, or a partition of it, is mounted or is part
// of anything else. It also keeps that from happening meanwhile.
const exclusively = unix.O_EXCL

// isBusy is also for a file that is swap space.
func isBusy(err error) bool { return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.ETXTBSY) }

// checkFree fails for a device that is read-only, and for what a loop device stands on.
func checkFree(f *os.File, info fs.FileInfo) error {
	if readOnly, err := unix.IoctlGetUint32(int(f.Fd()), unix.BLKROGET); err == nil && readOnly != 0 {
		return errors.New("it is read-only")
	}
	loops, _ := filepath.Glob("/sys/block/loop*/loop/backing_file") // the pattern is well-formed
	for _, loop := range loops {
		name, _ := os.ReadFile(loop) // it may just have been detached
		if backing, err := os.Stat(strings.TrimSuffix(string(name), "\n")); err == nil && os.SameFile(info, backing) {
			return fmt.Errorf("%w, by /dev/%s", ErrInUse, filepath.Base(filepath.Dir(filepath.Dir(loop))))
		}
	}
	return nil
}

func dropCache(f *os.File) {
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) // a file in memory has no cache
}

// isHole reports whether a file has nothing stored in a range, which so reads as zeros.
func isHole(f *os.File, offset, length int64) bool {
	data, err := f.Seek(offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) { // there is none up to its end
		size, err := f.Seek(0, io.SeekEnd)
		return err == nil && size >= offset+length
	}
	return err == nil && data >= offset+length
}
