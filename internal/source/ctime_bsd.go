//go:build darwin || freebsd || netbsd

package source

import (
	"io/fs"
	"syscall"
)

// changeTime returns when the inode last changed, or 0 if that is not known.
func changeTime(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctimespec.Nano()
	}
	return 0
}
