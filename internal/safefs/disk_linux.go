package safefs

import (
	"cmp"
	"os"

	"golang.org/x/sys/unix"
)

// largestCluster is the largest that drives are formatted with, in practice.
const largestCluster = 1 << 20

func (k *Disk) measure(dir *os.File) error {
	var stat unix.Statfs_t
	if err := unix.Fstatfs(int(dir.Fd()), &stat); err != nil {
		return err
	}
	k.read(&stat)
	return nil
}

func (k *Disk) read(stat *unix.Statfs_t) {
	unit := uint64(cmp.Or(stat.Frsize, stat.Bsize)) // f_bsize is only the best size for a write
	k.count(stat.Blocks, stat.Bavail, unit)
	kind := uint32(stat.Type)
	switch kind {
	case unix.TMPFS_MAGIC:
		k.Entry = 0
	case unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC, unix.EXT4_SUPER_MAGIC:
		k.Entry = plainEntry
	}
	if kind == unix.MSDOS_SUPER_MAGIC {
		k.LargestFile = LargestFATFile
	}
	// NFS and ZFS count in large units, but store a small file in less than one.
	hasClusters := kind == unix.MSDOS_SUPER_MAGIC || kind == unix.EXFAT_SUPER_MAGIC || kind == unix.FUSE_SUPER_MAGIC
	if unit > 0 && (unit < Page || hasClusters && unit <= largestCluster) {
		k.Cluster = int64(unit)
	}
}
