package transfer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// A record is the file that lets a transfer be finished without its sender. It is
// the magic, a u4 version, a byte of flags, the times of its admission and of an
// announcement in 8-byte Unix nanoseconds, that announcement, and the packets that describe the transfer.
// Those carry their own hashes.
const (
	recordMagic   = "P3CHEARD"
	recordVersion = 1
	flagRefused   = 1
	flagPlaced    = 2
	flagSaved     = 4

	// maxRecord is room for both descriptions, and for the packets that pass their limits.
	maxRecord = 3 * maxDescription
)

var errDamagedRecord = errors.New("the record of the transfer is damaged")

type record struct {
	claim      Claim
	wasRefused bool
	wasSaved   bool
	wasPlaced  bool
	written    time.Time // by the file system's clock
	admitted   time.Time
	packets    []packetio.Packet
}

func (r record) encode() []byte {
	b := binary.LittleEndian.AppendUint32([]byte(recordMagic), recordVersion)
	var flags byte
	if r.wasRefused {
		flags |= flagRefused
	}
	if r.wasPlaced {
		flags |= flagPlaced
	}
	if r.wasSaved {
		flags |= flagSaved
	}
	b = append(b, flags)
	b = binary.LittleEndian.AppendUint64(b, uint64(r.admitted.UnixNano()))
	b = binary.LittleEndian.AppendUint64(b, uint64(r.claim.At.UnixNano()))
	b = append(b, r.claim.Packet.Bytes()...)
	for _, p := range r.packets {
		b = append(b, p.Bytes()...)
	}
	return b
}

func parseRecord(b []byte, set packetio.SetID) (record, error) {
	const flagsAt, admittedAt, claimedAt, packetsAt = 4, 5, 13, 21
	b, ok := bytes.CutPrefix(b, []byte(recordMagic))
	if !ok || len(b) < packetsAt {
		return record{}, errDamagedRecord
	}
	if version := binary.LittleEndian.Uint32(b); version != recordVersion {
		return record{}, fmt.Errorf("a later par3cast wrote the record of the transfer, in format %d", version)
	}
	packets := packetio.ParseAll(nil, [][]byte{b[packetsAt:]}, packetio.Standard)
	if len(packets) == 0 || packets[0].Type() != body.TypeAnnouncement || packets[0].Set() != set {
		return record{}, errDamagedRecord
	}
	announcement, err := body.ParseAnnouncement(packets[0])
	if err != nil {
		return record{}, err
	}
	return record{
		claim:      Claim{Announcement: announcement, Packet: packets[0].Clone(), At: readTime(b[claimedAt:])},
		wasRefused: b[flagsAt]&flagRefused != 0,
		wasPlaced:  b[flagsAt]&flagPlaced != 0,
		wasSaved:   b[flagsAt]&flagSaved != 0,
		admitted:   readTime(b[admittedAt:]),
		packets:    packets[1:],
	}, nil
}

func readTime(b []byte) time.Time { return time.Unix(0, int64(binary.LittleEndian.Uint64(b))) }

func recordPath(set packetio.SetID) string {
	return path.Join(safefs.Staging, set.String(), staging.TransferFile)
}

func readRecord(dir safefs.Dir, set packetio.SetID) (record, error) {
	f, err := dir.Open(recordPath(set))
	if err != nil {
		return record{}, err
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxRecord))
	if err != nil {
		return record{}, err
	}
	info, err := f.Stat()
	if err != nil {
		return record{}, err
	}
	r, err := parseRecord(content, set)
	r.written = info.ModTime()
	return r, err
}

// writeRecord does not sync, as no checkpoint does.
func (c *Collection) writeRecord() error {
	if !c.unrecorded {
		return nil
	}
	r := record{
		claim:      c.claim,
		wasRefused: c.wasRefused,
		wasPlaced:  c.wasPlaced,
		wasSaved:   c.wasSaved,
		admitted:   c.admitted,
		packets:    c.description.packets(),
	}
	name := c.shelf.area.File(staging.TransferFile)
	if err := c.shelf.dir.WriteFile(name+".next", r.encode(), 0o600); err != nil {
		return err
	}
	if err := c.shelf.dir.Rename(name+".next", name); err != nil {
		return err
	}
	c.unrecorded = false
	return nil
}

// Stranded lists the sets that are staged with a record, in the order in which they
// came. So a later version of a file is delivered after an earlier one.
func (s Site) Stranded() []packetio.SetID {
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return nil
	}
	defer dir.Close()
	var sets []packetio.SetID
	records := map[packetio.SetID]record{}
	for _, name := range workdir.List(dir) {
		id, err := hex.DecodeString(name)
		if err != nil || len(id) != len(packetio.SetID{}) {
			continue
		}
		set := packetio.SetID(id)
		r, err := readRecord(dir, set)
		if !errors.Is(err, fs.ErrNotExist) { // Restore will say what else is wrong
			r.packets = nil
			records[set] = r
			sets = append(sets, set)
		}
	}
	slices.SortStableFunc(sets, func(a, b packetio.SetID) int {
		first, second := records[a], records[b]
		return cmp.Or(first.admitted.Compare(second.admitted), cmp.Compare(first.claim.Sequence, second.claim.Sequence))
	})
	return sets
}

// Recorded returns the claim of a transfer that can be restored. For one that has
// had its outcome, the error wraps fs.ErrNotExist.
func (s Site) Recorded(set packetio.SetID) (Claim, error) {
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return Claim{}, err
	}
	defer dir.Close()
	r, err := readRecord(dir, set)
	return r.claim, err
}

// Restore returns the collection that an earlier life of a transfer left, and
// whether that life's failure was reported. If another process has it, the error
// wraps safefs.ErrLocked.
func (s Site) Restore(ctx context.Context, set packetio.SetID, writeBuffer int) (c *Collection, wasRefused bool, err error) {
	shelf, err := openShelf(s, set)
	if err != nil {
		return nil, false, err
	}
	r, err := readRecord(shelf.dir, set)
	if err != nil {
		return nil, false, errors.Join(err, shelf.close())
	}
	c = NewCollection(s, r.claim, writeBuffer)
	c.shelf = shelf
	c.wasStaged = true
	c.wasRefused = r.wasRefused
	c.wasPlaced = r.wasPlaced
	c.wasSaved = r.wasSaved
	c.admitted = r.admitted
	if r.wasRefused {
		c.refusedAt = r.written
	}
	if err := c.restore(ctx, r); err != nil {
		return nil, false, errors.Join(err, shelf.close())
	}
	return c, r.wasRefused, nil
}
