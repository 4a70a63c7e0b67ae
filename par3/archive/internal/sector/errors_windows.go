package sector

import (
	"syscall"

	"golang.org/x/sys/windows"
)

var diskFailures = []error{
	syscall.EIO,
	windows.ERROR_CRC,
	windows.ERROR_IO_DEVICE,
	windows.ERROR_SECTOR_NOT_FOUND,
	windows.ERROR_FILE_CORRUPT,
}
