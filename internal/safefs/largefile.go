package safefs

import "os"

// OpenFile is that of [os.Root], but also for files of 2 GiB and more on 32-bit
// Linux, where os.Root leaves out the flag that [os.OpenFile] adds. The other ways
// to open a file there (FS, ReadFile and WriteFile) are for listings and small files.
func (d Dir) OpenFile(name string, flag int, perm os.FileMode) (*os.File, error) {
	return d.Root.OpenFile(name, flag|largeFile, perm)
}

// Open opens a file of any size for reading.
func (d Dir) Open(name string) (*os.File, error) { return d.OpenFile(name, os.O_RDONLY, 0) }

// Create makes or empties a file, which may grow to any size.
func (d Dir) Create(name string) (*os.File, error) {
	return d.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}
