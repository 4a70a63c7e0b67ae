package safefs

import (
	"os"
	"strings"

	"golang.org/x/sys/windows"
)

func (k *Disk) measure(dir *os.File) error {
	name, err := windows.UTF16PtrFromString(dir.Name() + `\`) // a share's name must end so
	if err != nil {
		return err
	}
	var free, total uint64
	if err := windows.GetDiskFreeSpaceEx(name, &free, &total, nil); err != nil {
		return err
	}
	k.count(total, free, 1)

	var kind [windows.MAX_PATH + 1]uint16
	err = windows.GetVolumeInformationByHandle(windows.Handle(dir.Fd()), nil, 0, nil, nil, nil, &kind[0], uint32(len(kind)))
	if err == nil && strings.HasPrefix(windows.UTF16ToString(kind[:]), "FAT") {
		k.LargestFile = LargestFATFile
		k.Entry = plainEntry
	}
	return err
}
