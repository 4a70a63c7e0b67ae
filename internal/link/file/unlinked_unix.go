//go:build unix

package file

import (
	"io/fs"
	"syscall"
)

// isUnlinked reports whether an open file has no name left.
func isUnlinked(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && stat.Nlink == 0
}

// noControl keeps a terminal that is opened from becoming the one whose hangup ends the program.
const noControl = syscall.O_NOCTTY
