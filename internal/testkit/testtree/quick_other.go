//go:build !linux

package testtree

import "testing"

// QuickDir is t.TempDir. Only Linux has a file system in memory that is always there.
func QuickDir(t *testing.T) string { return t.TempDir() }
