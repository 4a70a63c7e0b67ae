package limits

import (
	"errors"
	"io/fs"
	"math"

	"github.com/par3cast/par3cast/internal/safefs"
)

// A Room adds up about how much disk some work takes. It is not an integer, since
// a stranger's sizes may not fit one.
type Room float64

// Page is the least that a file takes on most disks.
const Page = 4096

// OfFile is the room that a file takes.
func OfFile(size int64) Room { return Room(math.Ceil(float64(size)/Page) * Page) }

// Bytes returns the room as a size.
func (r Room) Bytes() int64 { return int64(min(r, math.MaxInt64/2)) }

// FirstFailure returns the first of the calls that a full disk has failed.
func FirstFailure(err error) error {
	if first, ok := errors.AsType[*fs.PathError](err); ok && safefs.IsFull(first) {
		return first
	}
	return err
}
