package send

import (
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/source"
)

// A reading says how far a sweep runs ahead of the link. The index is ready when the sweep ends,
// and without it a receiver can deliver none of the files of a send that is cut off.
// The zero value keeps pace with the link, which suits a single file.
type reading struct {
	ahead      int64 // bytes of packets
	isSeparate bool  // the sweep runs at full speed, and the Data packets take a second reading
}

// chooseReading has the index of several files leave in the first half of their send.
func chooseReading(files *source.Files, memory int64, rounds int) reading {
	const negligibleShare = 16
	_, all := files.Totals()
	var largest int64
	for _, e := range files.Entries() {
		if e.Kind == inputset.File {
			largest = max(largest, e.Size)
		}
	}
	isAsGoodAsOneFile := all-largest < all/negligibleShare
	isReadAgainAnyway := rounds != 0 && rounds != 1
	switch {
	case all < codec.LeastSummed || largest == all:
		return reading{}
	case memory >= all/2 && !isReadAgainAnyway:
		return reading{ahead: memory}
	}
	return reading{isSeparate: !isAsGoodAsOneFile}
}
