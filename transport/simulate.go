package transport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/open"
	"github.com/par3cast/par3cast/internal/link/simulated"
	"github.com/par3cast/par3cast/simnet"
)

// A Trial is the result of one simulated transfer.
type Trial struct {
	Delivered bool // the file was rebuilt and verified
	WireBytes int64
}

// Simulate sends one made-up file through a one-way link with faults, to a real
// [Receiver] that stages in [os.TempDir]. The link's time is simulated, so it
// takes only as long as the computing does. Nothing reaches a network, and there
// are no events.
func (s *Sender) Simulate(ctx context.Context, size int64, faults simnet.Link, seed uint64) (trial Trial, err error) {
	if s.Confirm > 0 || s.Rounds < 0 || s.TopUp != "" || s.EncryptTo != nil {
		return trial, invalid(errors.New("only a one-way send of a whole file, with an end and no recipients, can be simulated"))
	}
	near, far := simulated.New(faults, seed, cmp.Or(s.MTU, link.DefaultMTU))
	receiver := Receiver{Writer: io.Discard, Memory: s.Memory, Secret: s.Secret}
	sender := *s
	sender.Impair = ""
	sender.OnEvent = func(e Event) {
		if sent, ok := e.(Sent); ok {
			trial.WireBytes = sent.WireBytes
		}
	}
	var (
		receiving sync.WaitGroup
		received  error
	)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	receiving.Go(func() {
		received = receiver.Receive(ctx, Endpoint{link: open.Endpoint{Far: far}})
		if received != nil && !isShortfall(received) {
			cancel()
		}
	})
	if err = sender.Send(ctx, Input{size: size, madeUp: true}, Endpoint{link: open.Endpoint{Near: near}}); err != nil {
		cancel()
	}
	receiving.Wait()
	trial.Delivered = received == nil
	if isShortfall(received) || errors.Is(received, context.Canceled) {
		return trial, cmp.Or(err, ctx.Err())
	}
	return trial, cmp.Or(received, err)
}

func isShortfall(err error) bool {
	_, silent := errors.AsType[*SilenceError](err)
	return silent || errors.Is(err, ErrIncomplete)
}
