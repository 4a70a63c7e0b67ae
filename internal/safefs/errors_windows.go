package safefs

import (
	"errors"

	"golang.org/x/sys/windows"
)

// IsReadOnly reports whether an error says that a file system cannot be written to.
func IsReadOnly(err error) bool { return errors.Is(err, windows.ERROR_WRITE_PROTECT) }

// IsInUse reports whether an error says that another program has a file open, and does not share it.
func IsInUse(err error) bool {
	return errors.Is(err, windows.ERROR_SHARING_VIOLATION) || errors.Is(err, windows.ERROR_LOCK_VIOLATION)
}
