package sector

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// largestFolio is the most that the cache reads and fails as one, with pages of 4 KiB.
const largestFolio = 2 << 20

// readUncached asks the disk for no more than the sectors of a range. Where a file cannot
// be read directly, it asks for their pages.
func readUncached(f *os.File, p []byte, offset int64) (int, error) {
	stopReadahead(f, offset, int64(len(p)))
	direct, err := os.OpenFile(fmt.Sprint("/proc/self/fd/", f.Fd()), os.O_RDONLY|unix.O_DIRECT, 0)
	if err != nil {
		return f.ReadAt(p, offset)
	}
	defer direct.Close()
	stopReadahead(direct, offset, int64(len(p))) // some file systems use the cache all the same

	for _, unit := range []int64{sectorSize, pageSize} { // some disks have sectors as large as a page
		if n, err := readAligned(direct, p, offset, unit); !errors.Is(err, unix.EINVAL) {
			return n, err
		}
	}
	return f.ReadAt(p, offset)
}

// stopReadahead drops a range from the cache, and has all later reads of f fetch only their
// own pages. It is advice, which a system may ignore.
func stopReadahead(f *os.File, offset, length int64) {
	from := roundDown(offset, largestFolio)
	to := roundUp(offset+length, largestFolio)
	_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_RANDOM)
	_ = unix.Fadvise(int(f.Fd()), from, to-from, unix.FADV_DONTNEED)
}

// readAligned reads whole units into memory that starts on a page, as a direct read must.
func readAligned(direct *os.File, p []byte, offset, unit int64) (int, error) {
	info, err := direct.Stat()
	if err != nil {
		return 0, err
	}
	from := roundDown(offset, unit)
	to := roundUp(offset+int64(len(p)), unit)
	if info.Mode().IsRegular() && to >= info.Size() {
		// A bad sector after the end of a file, in its last page, fails every other program too.
		to = roundUp(to, pageSize)
	}
	buf, err := unix.Mmap(-1, 0, int(to-from), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Munmap(buf) }()

	// After the short read at a file's end, ReadAt tries once more, from an offset that is not aligned.
	got, err := direct.ReadAt(buf, from)
	if info.Mode().IsRegular() && from+int64(got) >= info.Size() {
		err = io.EOF
	}
	n := copy(p, buf[min(int(offset-from), got):got])
	if n == len(p) {
		return n, nil
	}
	return n, err
}

func roundUp(offset, unit int64) int64 { return roundDown(offset+unit-1, unit) }
