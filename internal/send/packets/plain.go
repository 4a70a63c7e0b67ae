package packets

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// checkedAtOnce is how many bytes of blocks one External Data packet covers. With
	// the smallest blocks, that packet has 48 KiB.
	checkedAtOnce = 512 << 10
	// vitalsEvery is how many bytes of plain packets one copy of the vital ones leads.
	// A receiver keeps only the first 4 MiB that describe a set, and needs those among them.
	vitalsEvery = 256 << 10
)

// Plain are the packets that make a stream a Par3 file for any decoder: the checksums of
// the blocks, and the index as it is. They may be larger than a datagram.
type Plain struct {
	Set *codec.Set
	// Index ends with the Root.
	Index []byte
	// IndexVitals are as in [Vitals].
	IndexVitals []byte
	// Checks, if set, has those of all the blocks, which then are not read.
	Checks io.ReaderAt
}

// Size returns about how many bytes Write makes.
func (p Plain) Size() int64 {
	const firstBlockField = 8
	checkPackets := (p.Set.Blocks + p.blocksAtOnce() - 1) / p.blocksAtOnce()
	size := checkPackets*(packetio.HeaderSize+firstBlockField) + p.Set.Blocks*int64(body.CheckSize(p.Set.Dialect))
	for _, packet := range p.index() {
		size += int64(len(packet.Bytes()))
	}
	copies := (size + vitalsEvery - 1) / vitalsEvery
	return size + copies*int64(len(p.vitals()))
}

// Write hands on whole packets, which write must not keep. It closes the blocks.
func (p Plain) Write(ctx context.Context, blocks Blocks, write func([]byte) error) error {
	out := interleaver{write: write, vitals: p.vitals()}
	if err := CloseAfter(p.writeChecks(ctx, blocks, out.add), blocks); err != nil {
		return err
	}
	for _, packet := range p.index() {
		if err := out.add(packet); err != nil {
			return err
		}
	}
	return nil
}

func (p Plain) vitals() []byte { return slices.Concat(p.Set.Lead(), p.IndexVitals) }

func (p Plain) blocksAtOnce() int64 { return int64(checkedAtOnce / p.Set.BlockSize) }

// writeChecks makes External Data packets. Without them, par3cmdline takes lost blocks for identical ones.
func (p Plain) writeChecks(ctx context.Context, blocks io.ReaderAt, add func(packetio.Packet) error) error {
	set := p.Set
	most := min(p.blocksAtOnce(), set.Blocks)
	checkSize := int64(body.CheckSize(set.Dialect))
	content := make([]byte, int(most)*set.BlockSize)
	var checks []byte
	for first := int64(0); first < set.Blocks; first += most {
		count := min(most, set.Blocks-first)
		var err error
		if p.Checks != nil {
			checks = content[:count*checkSize]
			err = codec.ReadPadded(p.Checks, checks, first*checkSize)
		} else {
			read := content[:int(count)*set.BlockSize]
			err = codec.ReadPadded(blocks, read, first*int64(set.BlockSize))
			checks = AppendChecks(checks[:0], set, read)
		}
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		external := body.External{First: uint64(first), Checks: checks}
		if err := add(set.Dialect.New(set.ID, body.TypeExternal, external.Encode())); err != nil {
			return err
		}
	}
	return nil
}

// AppendChecks appends the checksums of whole blocks.
func AppendChecks(dst []byte, set *codec.Set, blocks []byte) []byte {
	return body.AppendChecks(dst, set.Dialect, slices.Collect(slices.Chunk(blocks, set.BlockSize)))
}

// index returns the index's packets in the order to write them.
//
// A receiver that has the Root and every File and Directory packet no longer looks into
// the nested index, and would not miss a link, a mode or a comment. So those come twice,
// lest damage take one; and if one is larger than a receiver reads, there is no plain index.
func (p Plain) index() []packetio.Packet {
	all := volume.Packets(p.Index, p.Set.Dialect)
	var optional []packetio.Packet
	for _, packet := range all {
		if t := packet.Type(); t == body.TypeFile || t == body.TypeDirectory || t == body.TypeRoot {
			continue
		}
		if len(packet.Bytes()) > link.MaxMTU {
			return nil
		}
		optional = append(optional, packet)
	}
	return append(optional, all...)
}

// An interleaver puts copies of the vital packets among others, and one before the first.
type interleaver struct {
	write       func([]byte) error
	vitals      []byte
	untilVitals int
}

func (w *interleaver) add(p packetio.Packet) error {
	if w.untilVitals <= 0 {
		w.untilVitals += vitalsEvery
		if err := w.write(w.vitals); err != nil {
			return err
		}
	}
	w.untilVitals -= len(p.Bytes())
	return w.write(p.Bytes())
}
