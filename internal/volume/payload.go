package volume

import (
	"context"
	"io"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// BlockPayload is a packet for each of some blocks.
func BlockPayload(blocks codec.Selection, wrap codec.Wrapper) Payload {
	var empty packetio.Builder
	wrap(&empty, 0, nil)
	payload := Payload{Write: func(ctx context.Context, w io.Writer) error { return blocks.Write(ctx, w, wrap) }}
	for range blocks.Indexes {
		payload.Size += int64(empty.Len() + blocks.BlockSize)
	}
	return payload
}
