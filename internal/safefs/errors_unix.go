//go:build unix

package safefs

import (
	"errors"

	"golang.org/x/sys/unix"
)

// IsReadOnly reports whether an error says that a file system cannot be written to.
func IsReadOnly(err error) bool { return errors.Is(err, unix.EROFS) }

// IsInUse reports whether an error says that another program has a file open, and does not share it.
// Here none can.
func IsInUse(error) bool { return false }
