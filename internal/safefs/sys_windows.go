package safefs

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// shareAll opens a file without hindering any other program.
const shareAll = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE

func lock(f *os.File, kind lockKind) error {
	flags := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if kind == exclusive {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	switch {
	case errors.Is(err, windows.ERROR_LOCK_VIOLATION):
		return ErrLocked
	case errors.Is(err, errors.ErrUnsupported), errors.Is(err, windows.ERROR_INVALID_FUNCTION):
		return errNoLocks
	}
	return err
}

// sync needs a handle that can write.
func (d Dir) sync(name string) error {
	info, err := d.Lstat(name)
	if err != nil {
		return err
	}
	if info.IsDir() {
		flushDirectory(filepath.Join(d.Name(), name))
		return nil
	}
	f, err := d.OpenFile(name, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// flushDirectory reports no failure, since Windows does not promise that any file system can do it.
func flushDirectory(path string) {
	wide, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return
	}
	handle, err := windows.CreateFile(wide, windows.FILE_APPEND_DATA, shareAll, nil, windows.OPEN_EXISTING, windows.FILE_FLAG_BACKUP_SEMANTICS, 0)
	if err != nil {
		return
	}
	_ = windows.FlushFileBuffers(handle)
	_ = windows.CloseHandle(handle)
}

// IsFull reports whether an error says that a disk or a quota is full.
func IsFull(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

func isCrossDevice(err error) bool { return errors.Is(err, windows.ERROR_NOT_SAME_DEVICE) }

// DescriptorLimit returns how many files the process may have open.
func DescriptorLimit() int { return 1 << 24 }
