//go:build netbsd || solaris

package safefs

import (
	"os"

	"golang.org/x/sys/unix"
)

func (k *Disk) measure(dir *os.File) error {
	var stat unix.Statvfs_t
	if err := unix.Fstatvfs(int(dir.Fd()), &stat); err != nil {
		return err
	}
	k.count(stat.Blocks, stat.Bavail, uint64(stat.Frsize))
	return nil
}
