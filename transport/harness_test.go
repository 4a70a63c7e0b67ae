package transport

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

var (
	senderHost   = netip.MustParseAddr("10.0.0.1")
	receiverHost = netip.MustParseAddr("10.0.0.2")
	group        = netip.MustParseAddrPort("239.0.0.1:7700")
)

// A lab is a sender and a receiver on a simulated network.
type lab struct {
	*testing.T
	network  *simnet.Network
	out, in  *simnet.Conn
	listenAt Endpoint
	sender   Sender
	receiver Receiver
	world    surroundings // the receiver's

	mu     sync.Mutex
	events []Event
}

func simulate(t *testing.T, seed uint64, link simnet.Link, test func(*lab)) {
	synctest.Test(t, func(t *testing.T) { test(newLab(t, seed, link)) })
}

func newLab(t *testing.T, seed uint64, link simnet.Link) *lab {
	l := &lab{T: t, network: simnet.New(seed, link), world: realSurroundings()}
	l.out, l.in = l.listen(senderHost), l.listen(receiverHost)
	l.must(l.in.Join(group.Addr()))
	l.listenAt, l.sender.OnEvent = Conn(l.in, nil), l.record
	l.receiver = Receiver{Out: l.TempDir(), Once: true, OnEvent: l.record}
	return l
}

// TempDir is on a disk that syncs at once, as befits simulated time.
func (l *lab) TempDir() string { return testtree.QuickDir(l.T) }

func (l *lab) listen(host netip.Addr) *simnet.Conn {
	c, err := l.network.Listen(netip.AddrPortFrom(host, group.Port()).String())
	l.must(err)
	return c
}

func (l *lab) must(errs ...error) {
	l.Helper()
	if err := errors.Join(errs...); err != nil {
		l.Fatal(err)
	}
}

func (l *lab) record(e Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events = append(l.events, e)
}

func eventsOf[E Event](l *lab) (found []E) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.events {
		if e, ok := e.(E); ok {
			found = append(found, e)
		}
	}
	return found
}

// only returns the one event of a type.
func only[E Event](l *lab) E {
	l.Helper()
	found := eventsOf[E](l)
	if len(found) != 1 {
		l.Fatalf("got %d events of type %T, want 1: %+v", len(found), *new(E), found)
	}
	return found[0]
}

func (l *lab) setLink(link simnet.Link) { l.network.SetLink(senderHost, receiverHost, link) }

func (l *lab) toGroup() Endpoint { return Conn(l.out, net.UDPAddrFromAddrPort(group)) }

func (l *lab) send(in Input) error { return l.sender.Send(l.Context(), in, l.toGroup()) }

func (l *lab) inject(datagram []byte) {
	_, err := l.out.WriteTo(datagram, net.UDPAddrFromAddrPort(group))
	l.must(err)
}

// receive starts the receiver. wait returns its result, and stop ends it first.
func (l *lab) receive() (wait, stop func() error) {
	ctx, cancel := context.WithCancel(l.Context())
	result := make(chan error, 1)
	receiver, world, at := l.receiver, l.world, l.listenAt
	world.random = rand.New(rand.NewPCG(l.world.random.Uint64(), 0))
	go func() { result <- receiver.receive(ctx, world, at) }()
	wait = sync.OnceValue(func() error { return <-result })
	stop = func() error {
		synctest.Wait()
		cancel()
		return wait()
	}
	l.Cleanup(func() { _ = stop() })
	return wait, stop
}

// transfer sends once and returns the receiver's result.
func (l *lab) transfer(in Input) error {
	l.Helper()
	wait, _ := l.receive()
	l.must(l.send(in))
	return wait()
}

func (l *lab) expect(want fs.FS) {
	l.Helper()
	l.must(testtree.Diff(want, os.DirFS(l.receiver.Out)))
}

// onDisk gives a tree change times, and so a stable set ID.
func onDisk(t *testing.T, tree fstest.MapFS) Input {
	dir := t.TempDir()
	if err := testtree.Write(dir, tree); err != nil {
		t.Fatal(err)
	}
	return Paths(dir + "/.")
}

func oneFile(size int) fstest.MapFS { return fstest.MapFS{"file": testtree.File(size, size)} }

// A tap is a connection that records what is written to it, and sends nothing.
type tap struct {
	net.PacketConn
	datagrams [][]byte
	onWrite   func(datagram []byte)
}

func (t *tap) WriteTo(p []byte, _ net.Addr) (int, error) {
	if t.datagrams = append(t.datagrams, slices.Clone(p)); t.onWrite != nil {
		t.onWrite(p)
	}
	return len(p), nil
}

func (l *lab) capture(in Input, onWrite func([]byte)) [][]byte {
	l.Helper()
	t := &tap{onWrite: onWrite}
	l.must(l.sender.Send(l.Context(), in, Conn(t, net.UDPAddrFromAddrPort(group))))
	return t.datagrams
}
