package udp

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/link"
)

// followEvery is how often a Follower looks at its interface. It is within the outage
// that a send survives by default.
const followEvery = 150 * time.Millisecond

// A Follower is a link.Receiver that outlives its interface. A socket that is tied
// to one stays deaf once that is made anew, as a VLAN, a VPN or a USB adapter is,
// and only root may tie it to another. So a Follower opens a new socket.
type Follower struct {
	stop      context.CancelFunc
	following sync.WaitGroup

	mu           sync.Mutex
	current      *Receiver
	earlierDrops uint64
}

// Follow takes r over.
func Follow(r *Receiver) *Follower {
	ctx, stop := context.WithCancel(context.Background())
	f := &Follower{current: r, stop: stop}
	if r.tiedTo != nil {
		f.following.Go(func() { f.follow(ctx) })
	}
	return f
}

func (f *Follower) follow(ctx context.Context) {
	ticker := time.NewTicker(followEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			f.reopenIfStale(ctx)
		}
	}
}

// reopenIfStale leaves what fails to its next call: a new interface takes a
// moment to get its address.
func (f *Follower) reopenIfStale(ctx context.Context) {
	old := f.receiver()
	now, err := net.InterfaceByName(old.Interface)
	if err != nil || now.Index == old.tiedTo.Index {
		return
	}
	at := old.Address
	at.Host = old.ip.String()
	fresh, err := Listen(ctx, at, old.Interface)
	if err != nil {
		return
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	f.earlierDrops += old.Drops()
	f.current = fresh
	_ = old.Close() // it holds nothing of ours
}

func (f *Follower) receiver() *Receiver {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current
}

// Receive implements link.Receiver.
func (f *Follower) Receive() ([]link.Datagram, error) {
	for {
		r := f.receiver()
		batch, err := r.Receive()
		wasReplaced := errors.Is(err, net.ErrClosed) && f.receiver() != r
		if !wasReplaced {
			return batch, err
		}
	}
}

// Reply implements link.Receiver.
func (f *Follower) Reply(to net.Addr, datagram []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current.Reply(to, datagram)
}

// Drops implements link.Receiver.
func (f *Follower) Drops() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.earlierDrops + f.current.Drops()
}

// Rejoin implements link.Rejoiner.
func (f *Follower) Rejoin() { _ = f.receiver().join() }

// Close implements link.Receiver.
func (f *Follower) Close() error {
	f.stop()
	f.following.Wait()
	return f.receiver().Close()
}
