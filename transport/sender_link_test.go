//go:build unix

package transport

import (
	"context"
	"errors"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/simnet"
)

// A refusing connection fails the writes for which its function has an error number.
type refusing struct {
	net.PacketConn
	refuse func(size int) syscall.Errno
}

func (r refusing) WriteTo(p []byte, to net.Addr) (int, error) {
	if number := r.refuse(len(p)); number != 0 {
		return 0, &net.OpError{Op: "write", Err: number}
	}
	return r.PacketConn.WriteTo(p, to)
}

func (l *lab) through(refuse func(size int) syscall.Errno) Endpoint {
	return Conn(refusing{PacketConn: l.out, refuse: refuse}, net.UDPAddrFromAddrPort(group))
}

// narrowing takes only datagrams for an MTU of 1280, after a while.
func (l *lab) narrowing(after time.Duration) Endpoint {
	start := time.Now()
	return l.through(func(size int) syscall.Errno {
		if size > 1280-28 && time.Since(start) >= after {
			return syscall.EMSGSIZE
		}
		return 0
	})
}

func TestWatcherGoesOnThroughErrorsThatMayPass(t *testing.T) {
	for _, number := range []syscall.Errno{
		syscall.EPERM, syscall.EACCES, syscall.EINVAL, syscall.ENETUNREACH, syscall.ENODEV, syscall.ENOBUFS, syscall.ECONNREFUSED, syscall.EIO,
	} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			end := time.Now().Add(12 * time.Second)
			l.receiver.Once = false
			l.receive()
			box := l.newOutbox()
			stop := box.watch(l.through(func(int) syscall.Errno {
				if time.Now().Before(end) {
					return number
				}
				return 0
			}))
			box.drop(smallFiles("a"))
			box.expectLeft("a")
			box.drop(smallFiles("b"))
			box.expectLeft()
			l.expectDelivered("a", "b")
			if err := stop(); !errors.Is(err, context.Canceled) || len(eventsOf[LinkDown](l)) != 1 {
				l.Errorf("%v: got %v, after %v", number, err, eventsOf[LinkDown](l))
			}
		})
	}
}

func TestHeartbeatsDoNotEndAnOutageOfTheBlocks(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		box := l.newOutbox()
		stop := box.watch(l.through(func(size int) syscall.Errno {
			if size > 1280 {
				return syscall.ENOBUFS
			}
			return 0
		}))
		box.drop(smallFiles("a"))
		box.expectLeft("a")
		down := eventsOf[LinkDown](l)
		up := eventsOf[LinkUp](l)
		_ = stop()
		if len(down) != 1 || len(up) != 0 {
			l.Errorf("the link went down %d times, and up %d times", len(down), len(up))
		}
	})
}

func TestWatcherEndsWithABrokenSocket(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		box := l.newOutbox()
		stop := box.watch(l.through(func(int) syscall.Errno { return syscall.EBADF }))
		box.drop(smallFiles("a"))
		box.expectLeft("a")
		if err := stop(); !errors.Is(err, syscall.EBADF) {
			l.Errorf("got %v", err)
		}
	})
}

func TestAFullQueueOrAnEchoLosesNothing(t *testing.T) {
	for _, number := range []syscall.Errno{syscall.ENOBUFS, syscall.ECONNREFUSED, syscall.EHOSTUNREACH} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			var writes int
			to := l.through(func(int) syscall.Errno {
				writes++
				if writes%2 == 0 {
					return number
				}
				return 0
			})
			tree := oneFile(300_000)
			wait, _ := l.receive()
			l.must(l.sender.Send(l.Context(), FS(tree), to), wait())
			l.expect(tree)
			if repaired := only[Complete](l).BlocksRepaired; repaired != 0 || len(eventsOf[LinkDown](l)) != 0 {
				l.Errorf("%v: %d blocks were repaired, after %v", number, repaired, eventsOf[LinkDown](l))
			}
		})
	}
}

func TestATransferStartsAgainForASmallerMTU(t *testing.T) {
	const midway = 300 * time.Millisecond
	tree := oneFile(500_000)
	for name, test := range map[string]func(*lab){
		"a single send": func(l *lab) {
			wait, _ := l.receive()
			l.must(l.sender.Send(l.Context(), FS(tree), l.narrowing(midway)), wait())
			l.expectDelivered("file")
		},
		"a confirmed send": func(l *lab) {
			l.sender.Confirm = 1
			l.sender.Rate = 10e6
			l.receiver.Feedback = true
			wait, _ := l.receive()
			l.must(l.sender.Send(l.Context(), FS(tree), l.narrowing(midway)), wait())
			l.expectDelivered("file")
		},
		"a carousel": func(l *lab) {
			l.sender.Rounds = Endless
			to := l.narrowing(midway)
			beside := Conn(l.listen(host(100)), nobodyThere)
			stop := l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, FS(tree), to, beside) })
			wait, _ := l.receive()
			l.must(wait())
			l.expectDelivered("file")
			if err := stop(); !errors.Is(err, context.Canceled) {
				l.Errorf("got %v", err)
			}
		},
		"a watcher": func(l *lab) {
			l.receiver.Once = false
			l.receive()
			box := l.newOutbox()
			stop := box.watch(l.narrowing(5 * time.Second))
			box.drop(smallFiles("a"))
			box.drop(smallFiles("b"))
			box.expectLeft()
			l.expectDelivered("a", "b")
			_ = stop()
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, simnet.Link{}, func(l *lab) {
				test(l)
				if l.warningsAbout("MTU has shrunk to 1280") == 0 {
					l.Errorf("the warnings are %v", eventsOf[Warning](l))
				}
			})
		})
	}
}

func TestWatcherWaitsForAnInterfaceThatIsNotThereYet(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Interface = "not-there-yet"
		l.sender.Timeout = time.Minute
		start := time.Now()
		err := l.sender.Watch(l.Context(), Folder{Dir: l.TempDir()}, URL("udp://127.0.0.1:9"))
		only[LinkDown](l)
		if err == nil || time.Since(start) < time.Minute {
			l.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

func TestAReceiverThatGetsNoBlockPointsToTheMTU(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Confirm = 1
		l.sender.Timeout = 3 * time.Second
		l.receiver.Feedback = true
		l.receive()
		err := l.sender.Send(l.Context(), FS(oneFile(30_000)), Conn(smallOnly{l.out}, net.UDPAddrFromAddrPort(group)))
		if _, ok := errors.AsType[*send.BlocksLostError](err); !ok || !errors.Is(err, ErrUnconfirmed) {
			l.Errorf("got %v", err)
		}
	})
}

// smallOnly loses large datagrams without a word.
type smallOnly struct{ net.PacketConn }

func (s smallOnly) WriteTo(p []byte, to net.Addr) (int, error) {
	if len(p) > 1280 {
		return len(p), nil
	}
	return s.PacketConn.WriteTo(p, to)
}
