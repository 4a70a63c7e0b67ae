//go:build !unix

package file

import "io/fs"

// isUnlinked is false here, where an open file cannot be removed.
func isUnlinked(fs.FileInfo) bool { return false }

const noControl = 0
