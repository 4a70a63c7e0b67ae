package watch

import (
	"golang.org/x/sys/windows"

	"github.com/par3cast/par3cast/internal/safefs"
)

// writers tells which files are open for writing.
type writers struct{}

// have opens the file for a moment without sharing it with writers, which fails if it has one.
func (*writers) have(name string) bool {
	wide, err := windows.UTF16PtrFromString(name)
	if err != nil {
		return false
	}
	const allButWriters = windows.FILE_SHARE_READ | windows.FILE_SHARE_DELETE
	handle, err := windows.CreateFile(wide, windows.GENERIC_READ, allButWriters, nil, windows.OPEN_EXISTING, 0, 0)
	if err != nil {
		return safefs.IsInUse(err)
	}
	_ = windows.CloseHandle(handle) // it was not even read
	return false
}
