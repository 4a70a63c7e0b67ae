package safefs

import (
	"math"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDiskIsCountedInFragments(t *testing.T) {
	const none = math.MaxInt64
	for name, c := range map[string]struct {
		stat unix.Statfs_t
		want Disk
	}{
		"virtiofs": {
			stat: unix.Statfs_t{Type: unix.FUSE_SUPER_MAGIC, Bsize: 1 << 20, Frsize: 4096, Blocks: 100, Bavail: 10},
			want: Disk{Free: 40960, Cluster: 4096, Entry: recordedEntry, LargestFile: none},
		},
		"NFS": {
			stat: unix.Statfs_t{Type: unix.NFS_SUPER_MAGIC, Bsize: 1 << 20, Frsize: 1 << 20, Blocks: 100, Bavail: 10},
			want: Disk{Free: 10 << 20, Cluster: Page, Entry: recordedEntry, LargestFile: none},
		},
		"FAT32": {
			stat: unix.Statfs_t{Type: unix.MSDOS_SUPER_MAGIC, Bsize: 32768, Frsize: 32768, Blocks: 100, Bavail: 10},
			want: Disk{Free: 327680, Cluster: 32768, Entry: plainEntry, LargestFile: 1<<32 - 1},
		},
		"tmpfs": {
			stat: unix.Statfs_t{Type: unix.TMPFS_MAGIC, Bsize: 4096, Frsize: 4096, Blocks: 100, Bavail: 10},
			want: Disk{Free: 40960, Cluster: Page, LargestFile: none},
		},
		"one that does not count": {want: Disk{Free: none, Cluster: Page, Entry: recordedEntry, LargestFile: none}},
	} {
		got := Disk{Free: none, Cluster: Page, Entry: recordedEntry, LargestFile: none}
		got.read(&c.stat)
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
