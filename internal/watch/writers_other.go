//go:build !linux && !windows

package watch

// writers would tell which files are open for writing.
type writers struct{}

func (*writers) have(string) bool { return false }
