package safefs

import (
	"io/fs"
	"syscall"
)

// ChangeTime returns when the inode last changed, or 0 if that is not known.
func ChangeTime(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctim.Nano()
	}
	return 0
}
