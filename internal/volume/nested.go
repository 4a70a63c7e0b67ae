package volume

import (
	"bytes"
	"context"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// A large index has recovery blocks of its own. Between them, the volumes have enough to
// restore a half of the tree and a fifth of the checksums. Each has more if that costs
// no more than a twentieth of its payload, up to a quarter more than the whole index.
const (
	treePerRecovery    = 2
	checksPerRecovery  = 5
	payloadPerRecovery = 20
	mostRecovery       = 1.25
)

// rows is how many rows of the index's own set a file has.
func (x *Index) rows(f File) int {
	if x.nested == nil || f.Number == 0 && f.Volumes > 0 {
		return 0
	}
	needed := x.tree.size()/treePerRecovery + x.checks.size()/checksPerRecovery
	if x.isChild() {
		// A reader that knows no map decodes a child's index even if nothing is lost.
		needed = int64(mostRecovery * float64(x.nested.Size()))
	}
	needed /= int64(max(f.Volumes, 1))
	cheap := min(f.Payload.Size/payloadPerRecovery, int64(mostRecovery*float64(x.nested.Size())))
	return int(max(needed, cheap)/x.nested.StripeSize()) + 1
}

func (x *Index) isChild() bool {
	return slices.ContainsFunc(x.vital, func(p packetio.Packet) bool {
		start, err := body.ParseStart(p)
		return p.Type() == body.TypeStart && err == nil && start.Parent != packetio.SetID{}
	})
}

// recoverySize is the number of bytes in what recovery returns.
func (x *Index) recoverySize(f File) int64 {
	rows := int64(x.rows(f))
	if rows == 0 {
		return 0
	}
	return rows * int64(x.nested.Cohorts) * int64(x.nested.BlockSize+body.RecoveryOverhead)
}

// recovery returns a file's Recovery packets for the index. Each file has other rows.
func (x *Index) recovery(ctx context.Context, f File) (part, error) {
	n := x.nested
	rows := x.rows(f)
	if rows == 0 {
		return nil, nil
	}
	first := int(turn(f.Number) * float64(n.Rows-rows))
	store := new(codec.Memory)
	if err := n.Encode(ctx, store, n.Content, first, rows, x.Budget); err != nil {
		return nil, err
	}
	var packets bytes.Buffer
	blocks := n.Range(store, int64(first*n.Cohorts), int64(rows*n.Cohorts))
	if err := blocks.Write(ctx, &packets, n.Recovery(n.Root)); err != nil {
		return nil, err
	}
	return Packets(packets.Bytes(), n.Dialect), nil
}

// Packets cuts up valid packets that lie end to end. They keep their bytes.
func Packets(all []byte, d packetio.Dialect) (packets []packetio.Packet) {
	for {
		p, rest, err := packetio.Parse(all, d)
		if err != nil {
			return packets
		}
		packets = append(packets, p)
		all = rest
	}
}
