package transfer

import (
	"fmt"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	// leastRedundancy is saved for a sender that can be asked, which plans too little for an archive.
	leastRedundancy = 0.1
	// packetOverhead is about what a .par3 file spends on each block beside its bytes.
	packetOverhead = 100
)

// CheckRoom fails unless the disk can take the blocks that are still missing, and
// what it then takes to deliver them. It notes the room that there is, for ExplainFullDisk.
func (c *Collection) CheckRoom() error {
	if c.IsInMemory() {
		return nil
	}
	disk := c.shelf.dir.Disk()
	if !c.site.OnlySaves {
		if err := limits.CheckFileSize(c.largestFile(), disk); err != nil {
			return fmt.Errorf("%q cannot hold it: %w", c.site.Dir, err)
		}
	}
	var needed, staged limits.Room
	for _, d := range c.decoders() {
		needed += limits.Room(d.Missing()) * limits.Room(d.BlockSize)
		staged += limits.Room(d.Blocks-d.Missing()) * limits.Room(d.BlockSize)
	}
	c.roomAtStart = limits.Free(c.shelf.dir) + staged
	if needed == 0 { // it has arrived, and gets on with whatever room there is
		return nil
	}
	return c.site.Limits.CheckRoom(c.shelf.dir, (needed + c.roomToDeliver(disk)).Bytes())
}

func (c *Collection) decoders() []*codec.Decoder {
	all := []*codec.Decoder{c.Data().Decoder}
	if index := c.decoderOf(c.indexSet()); index != nil {
		all = append(all, index)
	}
	return all
}

// largestFile is a size that some file has at least. The list of files may come last.
func (c *Collection) largestFile() int64 {
	return limits.Room(c.claim.Bytes / max(c.claim.Files, 1)).Bytes()
}

// roomToDeliver is the room that a transfer needs beyond that of its blocks.
func (c *Collection) roomToDeliver(disk safefs.Disk) limits.Room {
	var room limits.Room
	if !c.site.OnlySaves {
		room = c.Data().WorkingRoom() + c.slack(disk)
	}
	if c.site.SaveDir == "" || c.wasSaved {
		return room
	}
	data := c.Data()
	recovery := limits.Room(c.claim.RowsToSave(data.Set)) * limits.Room(data.Cohorts)
	room += recovery * limits.Room(data.BlockSize) // they are computed in the stage
	if !c.shelf.dir.SharesDiskWith(c.site.SaveDir) {
		return room
	}
	saved := recovery
	if c.site.SavesData {
		saved += limits.Room(data.Blocks)
	}
	return room + saved*limits.Room(data.BlockSize+packetOverhead)
}

func (c *Collection) slack(disk safefs.Disk) limits.Room {
	if c.Tree() != nil {
		return limits.Slack(c.Tree(), disk)
	}
	return limits.LikelySlack(c.claim.Files, c.claim.Bytes, disk)
}

// RowsToSave is what the sender planned, whether or not it came.
func (c Claim) RowsToSave(set *codec.Set) int {
	const beyondAnyPlan = 1 << 16 // a stranger could claim any number
	planned := min(c.Recovery, uint64(2*set.Blocks+beyondAnyPlan))
	rows := int(planned / uint64(set.Cohorts))
	if c.Question.Patience > 0 {
		rows = max(rows, set.RowsFor(leastRedundancy))
	}
	return min(rows, set.Rows)
}

// ExplainFullDisk adds to the error of a full disk how much the transfer needs. Any
// other error is returned as it is.
func (t *Transfer) ExplainFullDisk(site Site, err error) error {
	if !safefs.IsFull(err) {
		return err
	}
	var had limits.Room
	if t.collection != nil {
		had = t.collection.roomAtStart
	}
	shortage := limits.Shortage("the transfer", t.room(), had)
	return fmt.Errorf("the disk of %q is full, %s: %w", site.Dir, shortage, limits.FirstFailure(err))
}

// room is about how much disk a transfer takes at its peak.
func (t *Transfer) room() limits.Room {
	c := t.collection
	if c == nil || c.Data() == nil || c.IsInMemory() {
		return limits.Room(t.claim.Bytes) + limits.LikelySlack(t.claim.Files, t.claim.Bytes, safefs.Disk{Cluster: limits.Page})
	}
	var blocks limits.Room
	for _, d := range c.decoders() {
		blocks += limits.Room(d.Size())
	}
	// Recovery blocks lie beside those that are rebuilt from them, and go before files are made.
	recovery := max(c.Data().RowRoom(), limits.Room(t.Losses().Share())*blocks)
	return blocks + max(recovery, c.roomToDeliver(c.shelf.dir.Disk()))
}
