//go:build !linux

package image

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

const exclusively = 0

func isBusy(err error) bool { return errors.Is(err, syscall.EBUSY) }

// checkFree takes only regular files, since it cannot tell whether a device is in use.
func checkFree(_ *os.File, info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return errors.New("only on Linux can a device be a target")
	}
	return nil
}

// dropCache would have the next reads go to the disk.
func dropCache(*os.File) {}

func isHole(*os.File, int64, int64) bool { return false }
