package safefs

import (
	"math"
	"os"
	"path/filepath"
	"strings"
)

// Page is the least that a file takes on most disks.
const Page = 4096

// LargestFATFile is the size of the largest file on FAT32. No file system that we know has a lower limit.
const LargestFATFile = 1<<32 - 1

// The room that a file takes beside its content, with a short name.
const (
	// plainEntry is a directory entry alone: FAT has no inodes, and ext4 sets them aside when it is made.
	plainEntry = 96
	// recordedEntry is for any other file system. It is what NTFS takes: a record of
	// 1 KiB, and an entry in an index whose pages are half full.
	recordedEntry = 1024 + 256
)

// A Disk says what a file system has room for, in bytes.
type Disk struct {
	Free        int64 // what this user can still write
	Cluster     int64 // a file takes a multiple of this
	Entry       int64 // and this beside it, as does a directory or a link
	LargestFile int64
}

// Disk describes the file system of d. One that does not count its room has no end of it.
func (d Dir) Disk() Disk {
	disk := Disk{Free: math.MaxInt64, Cluster: Page, Entry: recordedEntry, LargestFile: math.MaxInt64}
	_ = d.withFile(".", disk.measure) // a write that fails will tell
	return disk
}

// count notes the free room, unless the file system has no figures.
func (k *Disk) count(totalUnits, freeUnits, unit uint64) {
	if totalUnits > 0 && unit > 0 && freeUnits <= math.MaxInt64/unit {
		k.Free = int64(freeUnits * unit)
	}
}

// SharesDiskWith reports whether a path on this machine is on d's file system.
func (d Dir) SharesDiskWith(name string) bool {
	ours, err := d.Stat(".")
	if err != nil {
		return false
	}
	theirs, err := os.Stat(name)
	if err != nil {
		return false
	}
	a, _ := SharedInode(ours)
	b, _ := SharedInode(theirs)
	return a.device == b.device && strings.EqualFold(volumeOf(d.Name()), volumeOf(name))
}

// volumeOf returns a path's drive or share on Windows, and elsewhere nothing.
func volumeOf(name string) string {
	absolute, _ := filepath.Abs(name) // without it, no volume is told from another
	return filepath.VolumeName(absolute)
}
