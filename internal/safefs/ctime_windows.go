package safefs

import (
	"io/fs"
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

// A timedInfo has the change time, which Windows gives only for an open file.
type timedInfo struct {
	fs.FileInfo
	changed int64
}

// basicInfo is Windows' FILE_BASIC_INFO.
type basicInfo struct {
	_, _, _ int64 // when it was made, read and written
	changed windows.Filetime
	_, _    uint32 // its attributes, and padding
}

// ChangeTime returns when a file last changed, or 0 if that is not known.
// The info must come from [WithChangeTime] or [StatOpen].
func ChangeTime(info fs.FileInfo) int64 {
	timed, _ := info.(timedInfo)
	return timed.changed
}

// WithChangeTime completes the info about a path of this machine for [ChangeTime].
// It also renews the size and times, which a directory's listing may have from long ago.
// The result is not for [os.SameFile].
func WithChangeTime(info fs.FileInfo, name string) fs.FileInfo {
	isLink := info.Mode()&fs.ModeSymlink != 0
	if !isLink && !info.Mode().IsRegular() {
		return info
	}
	wide, err := windows.UTF16PtrFromString(name)
	if err != nil {
		return info
	}
	flags := uint32(windows.FILE_FLAG_BACKUP_SEMANTICS)
	if isLink {
		flags |= windows.FILE_FLAG_OPEN_REPARSE_POINT
	}
	handle, err := windows.CreateFile(wide, windows.FILE_READ_ATTRIBUTES, shareAll, nil, windows.OPEN_EXISTING, flags, 0)
	if err != nil {
		return info
	}
	f := os.NewFile(uintptr(handle), name)
	defer f.Close()
	renewed, err := StatOpen(f)
	if err != nil || renewed.Mode().Type() != info.Mode().Type() {
		return info
	}
	return renewed
}

// StatOpen is f.Stat, for [ChangeTime]. The result is not for [os.SameFile].
func StatOpen(f fs.File) (fs.FileInfo, error) {
	info, err := f.Stat()
	onHost, ok := f.(*os.File)
	if err != nil || !ok {
		return info, err
	}
	return timedInfo{FileInfo: info, changed: readChangeTime(onHost)}, nil
}

func readChangeTime(f *os.File) int64 {
	var basic basicInfo
	buffer := (*byte)(unsafe.Pointer(&basic))
	err := windows.GetFileInformationByHandleEx(windows.Handle(f.Fd()), windows.FileBasicInfo, buffer, uint32(unsafe.Sizeof(basic)))
	if err != nil || basic.changed == (windows.Filetime{}) { // FAT keeps none
		return 0
	}
	return basic.changed.Nanoseconds()
}
