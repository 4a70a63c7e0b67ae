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
	k.count(stat.F_blocks, uint64(max(stat.F_bavail, 0)), uint64(stat.F_bsize))
	if unix.ByteSliceToString(stat.F_fstypename[:]) == "msdos" {
		k.LargestFile = LargestFATFile
	}
	return nil
}
