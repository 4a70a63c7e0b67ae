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

// OfFile is the room that a file takes.
func OfFile(size int64) Room { return inClusters(size, Page) }

func inClusters(size, cluster int64) Room {
	return Room(math.Ceil(float64(size)/float64(cluster)) * float64(cluster))
}

// Slack is the room that a tree takes on a disk beyond the bytes in its files.
func Slack(tree *inputset.Tree, disk safefs.Disk) Room {
	var slack Room
	for i := range tree.Entries {
		switch e := &tree.Entries[i]; e.Kind {
		case inputset.File:
			slack += inClusters(e.Size, disk.Cluster) - Room(e.Size)
		case inputset.Directory:
			slack += Room(disk.Cluster)
		default:
		}
	}
	return slack
}

// LikelySlack stands in for [Slack] until the tree is known. A file wastes half a
// cluster on average, and one that has a byte takes a whole one.
func LikelySlack(files, bytes uint64, disk safefs.Disk) Room {
	clusters := Room(min(files, bytes, inputset.MaxEntries)) * Room(disk.Cluster)
	return max(clusters/2, clusters-Room(bytes))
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
