package limits

import (
	"errors"
	"fmt"
	"io/fs"
	"math"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
)

// A Room adds up about how much disk some work takes. It is not an integer, since
// a stranger's sizes may not fit one.
type Room float64

// Page is the least that a file takes on most disks.
const Page = safefs.Page

// perNameByte is what a name takes in a directory: it may be in UTF-16, on a page that is half full.
const perNameByte = 4

// OfEntry is the room that a file, a directory or a link takes on a disk.
func OfEntry(e *inputset.Entry, disk safefs.Disk) Room {
	var room Room
	if disk.Entry > 0 {
		room = Room(disk.Entry) + Room(perNameByte*len(e.Name))
	}
	switch e.Kind {
	case inputset.File:
		return room + inClusters(e.Size, disk.Cluster)
	case inputset.Directory:
		return room + Room(disk.Cluster)
	default:
		return room
	}
}

func inClusters(size, cluster int64) Room {
	return Room(math.Ceil(float64(size)/float64(cluster)) * float64(cluster))
}

// Slack is the room that a tree takes on a disk beyond the bytes in its files.
func Slack(tree *inputset.Tree, disk safefs.Disk) Room {
	var slack Room
	for i := range tree.Entries {
		e := &tree.Entries[i]
		slack += OfEntry(e, disk)
		if e.Kind == inputset.File {
			slack -= Room(e.Size)
		}
	}
	return slack
}

// LikelySlack stands in for [Slack] until the tree is known. A file wastes half a
// cluster on average. Small ones may all be alike, and each waste most of one.
func LikelySlack(files, bytes uint64, disk safefs.Disk) Room {
	const smallClusters = 4 // beyond this, half a cluster is little beside a file's size
	filled := Room(min(files, bytes, inputset.MaxEntries))
	waste := filled * Room(disk.Cluster) / 2
	if average := math.Ceil(float64(bytes) / max(float64(filled), 1)); average < float64(smallClusters*disk.Cluster) {
		waste = max(waste, filled*inClusters(int64(average), disk.Cluster)-Room(bytes))
	}
	entries := Room(min(files, inputset.MaxEntries)) * Room(disk.Entry)
	return entries + waste
}

// Free is the room that a directory's disk is known to have: none, if it does not count.
func Free(dir safefs.Dir) Room {
	if free := dir.Disk().Free; free < math.MaxInt64 {
		return Room(free)
	}
	return 0
}

// Shortage goes on from "the disk is full, " to say how much room some work needs. If the
// work had that much, the estimate was low or another program took the room, and it says what it had.
func Shortage(work string, needed, had Room) string {
	if needed > had {
		return fmt.Sprintf("and %s needs about %s", work, units.Size(needed.Bytes()))
	}
	return fmt.Sprintf("though it had %s for %s", units.Size(had.Bytes()), work)
}

// CheckFileSize fails if a disk cannot hold a file of so many bytes.
func CheckFileSize(size int64, disk safefs.Disk) error {
	if size > disk.LargestFile {
		return fmt.Errorf("a file has at least %s, and the file system takes none over %s", units.Size(size), units.Size(disk.LargestFile))
	}
	return nil
}

// Bytes returns the room as a size.
func (r Room) Bytes() int64 { return int64(min(r, math.MaxInt64/2)) }

// FirstFailure returns the first of the calls that a full disk has failed.
func FirstFailure(err error) error {
	if first, ok := errors.AsType[*fs.PathError](err); ok && safefs.IsFull(first) {
		return first
	}
	return err
}
