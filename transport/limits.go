package transport

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/units"
)

func (r *Receiver) limits() limits.Limits { return limits.Limits{Bytes: r.MaxSize, Files: r.MaxFiles} }

// checkClaims refuses by its announcement what would be refused later anyway.
func (s *session) checkClaims(a body.Announcement) error {
	bytes, files := int64(min(a.Bytes, math.MaxInt64/2)), int64(min(a.Files, math.MaxInt64))
	switch p := s.pipes[a.Run]; {
	case a.Blocks > inputset.MaxBlocks:
		return fmt.Errorf("it claims %d blocks, and the limit is %d", a.Blocks, uint64(inputset.MaxBlocks))
	case a.Piece != body.NoPiece && s.Out != "" && safefs.CheckName(a.Label) != nil:
		return fmt.Errorf("a pipe's label must be a file name: %w", safefs.CheckName(a.Label))
	case a.Piece != body.NoPiece && p != nil && a.Sequence >= p.next:
		bytes += p.taken
	case s.Writer != nil && files != 1:
		return fmt.Errorf("it has %d files, and only one can go to a stream", files)
	}
	return s.limits().Check(files, bytes)
}

// explainFullDisk says how much more a transfer needed. Its blocks go, so that
// the disk can take the next.
func (s *session) explainFullDisk(t *incoming, err error) error {
	switch {
	case safefs.IsFull(err):
		t.worthless = true
		return fmt.Errorf("the disk of %q is full, and the transfer needs about %s: %w", s.stagingDir().Name(), units.Size(t.room()), limits.FirstFailure(err))
	case errors.Is(err, limits.ErrNoRoom):
		if room := t.room(); uint64(room) > t.announcement.Bytes+t.announcement.Bytes/10 {
			return fmt.Errorf("%w; until its files are in place, it takes up to %s", err, units.Size(room))
		}
	}
	return err
}

// room is about how much disk a transfer takes at its peak, when some of its
// files have been copied out and their blocks are still there.
func (t *incoming) room() int64 {
	const large, mostCopied = staging.ReleaseStep, 256 << 20
	var count, files, copied limits.Room
	if t.tree == nil {
		bytes := limits.Room(t.announcement.Bytes)
		count = limits.Room(min(t.announcement.Files, inputset.MaxEntries))
		files, copied = bytes+count*limits.Page, min(bytes, count*large)
	} else {
		for _, e := range t.tree.Files() {
			count, files, copied = count+1, files+limits.OfFile(e.Size), copied+limits.Room(min(e.Size, large))
		}
	}
	if count == 1 && files >= large { // its blocks become the file
		copied = 0
	}
	return (files + min(copied, mostCopied) + t.roomForRows()).Bytes()
}

// roomForRows is that of the recovery blocks which have come, or which the loss so far calls for.
func (t *incoming) roomForRows() limits.Room {
	if t.data == nil {
		return 0
	}
	return max(limits.Room(t.data.RowsHeld())*limits.Room(t.data.StripeSize()), limits.Room(t.losses.share())*limits.Room(t.data.Size()))
}

// checkTree holds the files against the limits. They may be far larger than
// their blocks, which they can share.
func (d *deliverer) checkTree(t *incoming) error {
	_, bytes := t.tree.Totals()
	return cmp.Or(d.limits().CheckTree(t.tree), d.limits().CheckRoom(d.stagingDir(), bytes-t.data.Size()))
}

// unwanted gives up the blocks of a transfer that is refused, unless earlier ones are among them.
func (t *incoming) unwanted(why error) error {
	t.worthless = !t.area.Reopened()
	return why
}

// checkSize bounds what is staged before the index tells the truth about the files.
func (t *incoming) checkSize(l limits.Limits, set *codec.Set) error {
	const gapForAFile, packetsForAFile = 128, 4096
	if set.ID != t.id {
		return limits.Limits{Files: l.Files}.Check((set.Size()-maxDescription)/packetsForAFile, 0)
	}
	padding := set.Size()/32 + int64(set.BlockSize) + gapForAFile*int64(min(t.announcement.Files, inputset.MaxEntries))
	return l.Check(0, set.Size()-padding)
}
