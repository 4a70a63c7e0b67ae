//go:build darwin || dragonfly || freebsd

package safefs

import (
	"os"

	"golang.org/x/sys/unix"
)

func (k *Disk) measure(dir *os.File) error {
	var stat unix.Statfs_t
	if err := unix.Fstatfs(int(dir.Fd()), &stat); err != nil {
		return err
	}
	k.count(uint64(stat.Blocks), uint64(max(stat.Bavail, 0)), uint64(stat.Bsize))
	switch unix.ByteSliceToString(stat.Fstypename[:]) {
	case "msdos", "msdosfs":
		k.LargestFile = LargestFATFile
		k.Cluster = max(int64(stat.Bsize), 1)
	case "exfat":
		k.Cluster = max(int64(stat.Bsize), 1)
	}
	return nil
}
