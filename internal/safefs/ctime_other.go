//go:build !linux && !darwin && !freebsd && !netbsd && !windows

package safefs

import "io/fs"

// ChangeTime returns 0: this system does not say when an inode last changed.
func ChangeTime(fs.FileInfo) int64 { return 0 }
