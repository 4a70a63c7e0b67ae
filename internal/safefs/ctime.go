//go:build !windows

package safefs

import "io/fs"

// WithChangeTime completes the info about a path of this machine for [ChangeTime].
// Only Windows needs that, and there the result is not for os.SameFile.
func WithChangeTime(info fs.FileInfo, _ string) fs.FileInfo { return info }

// StatOpen is f.Stat, for [ChangeTime]. On Windows the result is not for os.SameFile.
func StatOpen(f fs.File) (fs.FileInfo, error) { return f.Stat() }
