package volume

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

var someSet = packetio.SetID{1}

func numbered(t packetio.Type, count, size int) (packets []packetio.Packet) {
	for i := range count {
		content := binary.LittleEndian.AppendUint64(make([]byte, size), uint64(i))
		packets = append(packets, packetio.Standard.New(someSet, t, content))
	}
	return packets
}

func indexOfFiles(files int) []packetio.Packet {
	return slices.Concat(
		numbered(body.TypeCreator, 1, 20), numbered(body.TypeStart, 1, 30), numbered(body.TypeFFT, 1, 10),
		numbered(body.TypeFile, files, 150), numbered(body.TypeRoot, 1, 16*min(files, 100)),
	)
}

func payloadOf(count int) Payload {
	packets := numbered(body.TypeData, count, 1000)
	return Payload{Size: part(packets).size(), Write: func(_ context.Context, w io.Writer) error {
		for _, p := range packets {
			if _, err := w.Write(p.Bytes()); err != nil {
				return err
			}
		}
		return nil
	}}
}

func written(t *testing.T, x *Index, f File) []byte {
	t.Helper()
	var out bytes.Buffer
	if err := x.Write(t.Context(), &out, f); err != nil {
		t.Fatal(err)
	}
	if size := x.Size(f); size != int64(out.Len()) {
		t.Fatalf("wrote %d bytes, but measured %d", out.Len(), size)
	}
	return out.Bytes()
}

// missing counts the packets that none of the pieces has.
func missing(packets []packetio.Packet, pieces ...[]byte) (count int) {
	found := map[packetio.Ref]bool{}
	for _, piece := range pieces {
		for s := packetio.NewScanner(bytes.NewReader(piece)); s.Scan(); {
			found[s.Packet().Ref()] = true
		}
	}
	for _, p := range packets {
		if !found[p.Ref()] {
			count++
		}
	}
	return count
}

// The index file is lost, and every volume loses its front and 4 KiB at one other place.
func TestNoBlowTakesEveryCopyOfAPacket(t *testing.T) {
	const blow, places = 4 << 10, 40
	for _, files := range []int{1, 200} {
		for _, volumes := range []int{0, 1, 2, 3, 8} {
			t.Run(fmt.Sprint(files, " files in ", volumes), func(t *testing.T) {
				packets := indexOfFiles(files)
				x := NewIndex(someSet, slices.Values(packets))
				var all [][]byte
				for i := range volumes {
					all = append(all, written(t, x, File{Number: i + 1, Volumes: volumes, Payload: payloadOf(60)}))
				}
				if volumes == 0 {
					all = append(all, written(t, x, File{}))
				}
				if len(all[0]) < 3*blow {
					t.Skip("two blows leave nothing of so small a file")
				}
				for place := range places + 1 {
					var pieces [][]byte
					for _, file := range all {
						at := blow + (len(file)-2*blow)*place/places
						pieces = append(pieces, file[blow:at], file[at+blow:])
					}
					if lost := missing(packets, pieces...); lost > 0 {
						t.Errorf("%d packets are lost to a blow at %d/%d", lost, place, places)
					}
				}
			})
		}
	}
}

func TestLayoutDoesNotDependOnTheOrderOfPackets(t *testing.T) {
	packets := indexOfFiles(500)
	f := File{Number: 1, Volumes: 1, Payload: payloadOf(100)}
	first := written(t, NewIndex(someSet, slices.Values(packets)), f)
	slices.Reverse(packets)
	if !bytes.Equal(first, written(t, NewIndex(someSet, slices.Values(packets)), f)) {
		t.Error("the files differ")
	}
}

// The reference client takes the first Start packet that it finds.
func TestANestedStartAlwaysFollowsTheSetsOwn(t *testing.T) {
	x := NewIndex(someSet, slices.Values(indexOfFiles(500)))
	var starts []packetio.SetID
	for _, p := range Packets(written(t, x, File{Number: 1, Volumes: 1, Payload: payloadOf(100)}), packetio.Standard) {
		if p.Type() == body.TypeStart {
			starts = append(starts, p.Set())
		}
	}
	pair := []packetio.SetID{someSet, x.nested.ID}
	if want := append([]packetio.SetID{someSet}, slices.Repeat(pair, loneVitalCopies-1)...); !slices.Equal(starts, want) {
		t.Errorf("the Start packets are of %v", starts)
	}
}

func TestAGapOfAnySizeIsFilled(t *testing.T) {
	packets := indexOfFiles(20)
	x := NewIndex(someSet, slices.Values(packets))
	payload := payloadOf(10)
	least := x.PlainSize() + payload.Size
	for _, room := range []int64{least, least + 1, least + 3000, least + x.PlainSize(), x.GapSize(payload), 10 * least} {
		var gap bytes.Buffer
		err := x.FillGap(t.Context(), &gap, room, payload)
		if lost := missing(packets, gap.Bytes()); err != nil || int64(gap.Len()) != room || lost > 0 {
			t.Errorf("a gap of %d bytes got %d, without %d packets: %v", room, gap.Len(), lost, err)
		}
	}
	if err := x.FillGap(t.Context(), io.Discard, least-1, payload); err == nil {
		t.Error("a gap that is too small was filled")
	}
}
