//go:build !linux

package sector

import "os"

// readUncached only tries again: here the cache may hide good sectors near a bad one.
func readUncached(f *os.File, p []byte, offset int64) (int, error) { return f.ReadAt(p, offset) }
