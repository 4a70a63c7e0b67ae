//go:build !linux && !windows

package sector

import "syscall"

var diskFailures = []error{syscall.EIO}
