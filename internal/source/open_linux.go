package source

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// openInput is os.Open at less than half the cost for a small file. It does not
// offer the file to the poller, nor write its access time where it need not.
func openInput(name string) (*os.File, error) {
	for flags := syscall.O_NOATIME; ; {
		fd, err := syscall.Open(name, syscall.O_RDONLY|syscall.O_CLOEXEC|flags, 0)
		switch {
		case err == nil:
			return os.NewFile(uintptr(fd), name), nil
		case errors.Is(err, syscall.EPERM) && flags != 0: // it is another user's
			flags = 0
		case !errors.Is(err, syscall.EINTR):
			return nil, &fs.PathError{Op: "open", Path: name, Err: err}
		}
	}
}

// isReadable costs less than opening. False means that only opening can tell.
func isReadable(name string) bool { return unix.Access(name, unix.R_OK) == nil }
