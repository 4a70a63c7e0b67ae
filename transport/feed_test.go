package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// A feedLab sends numbered messages, and notes when each left and came.
type feedLab struct {
	*lab
	to   Endpoint
	runs *rand.Rand

	mu     sync.Mutex
	left   []time.Time
	got    []int
	delays []time.Duration
}

func simulateFeed(t *testing.T, link simnet.Link, test func(*feedLab)) {
	simulate(t, 1, link, func(l *lab) {
		f := &feedLab{lab: l, to: l.toGroup(), runs: rand.New(rand.NewPCG(1, 1))}
		l.receiver.Out = ""
		l.receiver.OnMessage = f.take
		test(f)
	})
}

func (f *feedLab) take(m Message) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	number := int(binary.LittleEndian.Uint32(m.Data))
	if len(f.got) > 0 && number <= f.got[len(f.got)-1] {
		f.Errorf("%d came after %d", number, f.got[len(f.got)-1])
	}
	f.got = append(f.got, number)
	f.delays = append(f.delays, time.Since(f.left[number]))
	return nil
}

func (f *feedLab) next(size int) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	message := make([]byte, size)
	binary.LittleEndian.PutUint32(message, uint32(len(f.left)))
	f.left = append(f.left, time.Now())
	return message
}

// feed sends so many messages of a size each 10 ms, for a time.
func (f *feedLab) feed(each, size int, length time.Duration) error {
	messages := make(chan []byte)
	ctx, stop := context.WithCancel(f.Context())
	defer stop()
	go func() {
		defer close(messages)
		for range length / (10 * time.Millisecond) {
			time.Sleep(10 * time.Millisecond)
			for range each {
				select {
				case messages <- f.next(size):
				case <-ctx.Done():
					return
				}
			}
		}
	}()
	return f.sender.send(ctx, seeded(f.runs), Feed(messages), f.to)
}

func (f *feedLab) medianDelay() time.Duration {
	return slices.Sorted(slices.Values(f.delays))[len(f.delays)/2]
}

func (f *feedLab) missed() (messages int) {
	for _, e := range eventsOf[Missed](f.lab) {
		messages += int(e.Messages)
	}
	return messages
}

func (f *feedLab) expectAll() {
	f.Helper()
	if done := only[Complete](f.lab); len(f.got) != len(f.left) || !done.Feed || int(done.Messages) != len(f.left) {
		f.Errorf("%d of %d came: %+v", len(f.got), len(f.left), done)
	}
}

func TestFeedIsPrompt(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ each, size int }{{1, 20}, {1, 200}, {1, 1400}, {20, 200}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			simulateFeed(t, simnet.Link{Loss: 0.02, Delay: time.Millisecond}, func(f *feedLab) {
				wait, _ := f.receive()
				const length = 10 * time.Second
				f.must(f.feed(c.each, c.size, length))
				f.must(wait())
				f.expectAll()
				f.Logf("a median of %v, at %.0f kbit/s", f.medianDelay(), float64(only[Sent](f.lab).WireBytes)*8/1000/length.Seconds())
				if f.medianDelay() > 60*time.Millisecond {
					f.Error("that is too late")
				}
			})
		})
	}
}

func TestFeedGoesOnAfterAnOutage(t *testing.T) {
	t.Parallel()
	for _, length := range []time.Duration{200 * time.Millisecond, 2500 * time.Millisecond, 30 * time.Second} {
		for _, size := range []int{100, 1400} {
			t.Run(fmt.Sprint(length, size), func(t *testing.T) {
				outage := simnet.Outage{Start: 2 * time.Second, Length: length}
				simulateFeed(t, simnet.Link{Loss: 0.02, Outages: []simnet.Outage{outage}}, func(f *feedLab) {
					start := time.Now()
					f.receiver.Once = false
					f.receive()
					f.must(f.feed(1, size, length+4*time.Second))
					time.Sleep(time.Second)
					for number, left := range f.left {
						_, hasCome := slices.BinarySearch(f.got, number)
						age := left.Sub(start) - outage.Start
						if isOutside := age < -defaultFlush || age > length || length < time.Second; isOutside && !hasCome {
							f.Errorf("%d is lost, which left %v after the outage began", number, age)
						}
					}
					if f.missed()+len(f.got) != len(f.left) || length > time.Second && f.missed() == 0 {
						f.Errorf("%d came and %d were reported, of %d", len(f.got), f.missed(), len(f.left))
					}
				})
			})
		}
	}
}

func TestGapAtTheEndOfAFeedIsReported(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		wait, _ := f.receive()
		messages := make(chan []byte)
		sent := make(chan error)
		go func() { sent <- f.send(Feed(messages)) }()
		time.Sleep(time.Second)
		f.setLink(simnet.Link{Loss: 1})
		messages <- f.next(10)
		messages <- f.next(10)
		time.Sleep(2 * time.Second)
		f.setLink(simnet.Link{})
		time.Sleep(time.Second)
		if f.missed() != 2 {
			f.Errorf("got %+v", eventsOf[Missed](f.lab))
		}
		close(messages)
		f.must(<-sent)
		if err := wait(); !errors.Is(err, ErrIncomplete) || !only[Incomplete](f.lab).Feed {
			f.Errorf("got %v", err)
		}
	})
}

func TestBusyFeedLosesNothing(t *testing.T) {
	testtree.SkipIfShort(t)
	t.Parallel()
	simulateFeed(t, simnet.Link{Loss: 0.05}, func(f *feedLab) {
		f.sender.Memory = 64 * mebibyte
		f.receiver.Memory = 64 * mebibyte
		wait, _ := f.receive()
		f.must(f.feed(500, 100, 4*time.Second))
		f.must(wait())
		f.expectAll()
		f.Logf("a median of %v, at %.2f bytes for each", f.medianDelay(), float64(only[Sent](f.lab).WireBytes)/100/float64(len(f.left)))
		if f.medianDelay() > 1500*time.Millisecond {
			f.Error("it has fallen behind")
		}
	})
}

// feedModes set up both ends.
var feedModes = map[string]func(*feedLab){
	"one-way":    func(*feedLab) {},
	"compressed": func(f *feedLab) { f.sender.Compress = true },
	"signed and sealed": func(f *feedLab) {
		f.sender.Identity = alice
		f.sender.EncryptTo = public(bob)
		f.receiver.Identity = bob
		f.receiver.Trust = public(alice)
	},
	"confirmed": func(f *feedLab) {
		f.sender.Confirm = 1
		f.receiver.Feedback = true
	},
	"quic": func(f *feedLab) {
		f.sender.Insecure = true
		f.receiver.Insecure = true
		f.listenAt = QUIC(f.in, nil)
		f.to = QUIC(f.out, net.UDPAddrFromAddrPort(netip.AddrPortFrom(receiverHost, group.Port())))
	},
}

// The order of the messages is checked as they come, and so no restart repeats any.
func TestFeedOutlastsRestarts(t *testing.T) {
	t.Parallel()
	for name, setUp := range feedModes {
		t.Run(name, func(t *testing.T) {
			simulateFeed(t, simnet.Link{Loss: 0.02, Delay: time.Millisecond}, func(f *feedLab) {
				setUp(f)
				f.receiver.Once = false
				_, stop := f.receive()
				sent := make(chan error)
				go func() { sent <- f.feed(1, 50, 3*time.Second) }()
				time.Sleep(1501 * time.Millisecond)
				_ = stop()
				if f.receiver.Feedback || f.receiver.Insecure { // the sender keeps the messages meanwhile
					time.Sleep(time.Second)
				}
				time.Sleep(time.Millisecond)
				f.receive()
				if err := <-sent; errors.Is(err, ErrIncomplete) != (droppedFor(f.lab, DropUnsent) > 0) {
					f.Errorf("got %v", err)
				}
				if len(f.got) < len(f.left)-10 || f.got[len(f.got)-1] != len(f.left)-1 {
					f.Errorf("%d of %d came", len(f.got), len(f.left))
				}

				lacking := len(f.left) - len(f.got)
				if isAnswered := f.receiver.Feedback || f.receiver.Insecure; isAnswered && droppedFor(f.lab, DropUnsent) < lacking {
					f.Errorf("%d are lacking, and the sender has said %+v", lacking, eventsOf[Dropped](f.lab))
				}
				if missed := eventsOf[Missed](f.lab); len(missed) > 0 {
					f.Errorf("got %+v", missed)
				}
				f.must(f.feed(1, 50, time.Second))
				time.Sleep(time.Second)
				done := eventsOf[Complete](f.lab)
				if len(f.left)-len(f.got) != lacking || len(done) != 2 || (done[1].Signer == "") != (f.sender.Identity == nil) {
					f.Errorf("%d of %d came: %+v", len(f.got), len(f.left), done)
				}
			})
		})
	}
}

func TestConfirmedFeedWaitsForItsFirstReceiver(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		feedModes["confirmed"](f)
		sent := make(chan error)
		go func() { sent <- f.feed(10, 50, time.Second) }()
		time.Sleep(4 * time.Second)
		wait, _ := f.receive()
		f.must(<-sent)
		f.must(wait())
		f.expectAll()
	})
}

func TestOutageJustAfterJoiningIsAGap(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		f.sender.Rate = 2e6 // so that each piece is spread, and none is whole before the outage
		sent := make(chan error)
		go func() { sent <- f.feed(1, 1000, 8*time.Second) }()
		time.Sleep(2 * time.Second)
		wait, _ := f.receive()
		time.Sleep(200 * time.Millisecond)
		f.setLink(simnet.Link{Loss: 1})
		time.Sleep(3 * time.Second)
		f.setLink(simnet.Link{})
		f.must(<-sent)
		if err := wait(); !errors.Is(err, ErrIncomplete) || f.missed() < 250 {
			f.Errorf("got %v, and %d were missed", err, f.missed())
		}
	})
}

func TestStoppedFeedAccountsForItsBacklog(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		f.sender.Rate = 50e3
		wait, _ := f.receive()
		messages := make(chan []byte)
		stop := f.inBackground(func(ctx context.Context) error { return f.sender.Send(ctx, Feed(messages), f.to) })
		for range 100 {
			messages <- f.next(1000)
		}
		if err := stop(); !errors.Is(err, context.Canceled) || !errors.Is(err, ErrIncomplete) {
			f.Errorf("got %v", err)
		}
		if err := wait(); !errors.Is(err, ErrIncomplete) || len(f.got)+f.missed() != len(f.left) {
			f.Errorf("%d came and %d were missed: %v", len(f.got), f.missed(), err)
		}
	})
}

func TestFeedWithoutMessagesEnds(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		wait, _ := f.receive()
		time.Sleep(2 * time.Second)
		f.must(f.feed(0, 0, 0))
		f.must(wait())
		f.expectAll()
	})
}

func TestFalseFarewellDoesNotSilenceAFeed(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		f.receiver.Once = false
		f.receive()
		sent := make(chan error)
		go func() { sent <- f.feed(1, 50, 6*time.Second) }()
		time.Sleep(time.Second)
		run := binary.BigEndian.Uint64(eventsOf[Progress](f.lab)[0].Set[:])
		farewell := body.Announcement{Run: run, Label: "feed", Piece: body.FeedPiece, Age: time.Second}
		datagram := packetio.Draft2021.Append(nil, packetio.SetID{}, body.TypeHeartbeat, farewell.Encode())
		_, err := f.listen(host(7)).WriteTo(datagram, net.UDPAddrFromAddrPort(group))
		f.must(err)
		f.must(<-sent)
		time.Sleep(time.Second)
		if len(eventsOf[Complete](f.lab)) == 0 || len(f.got)+f.missed() != len(f.left) || f.got[len(f.got)-1] != len(f.left)-1 {
			f.Errorf("%d of %d came, and %d were missed", len(f.got), len(f.left), f.missed())
		}
	})
}

func droppedFor(l *lab, reason DropReason) (messages int) {
	for _, e := range eventsOf[Dropped](l) {
		if e.Reason == reason {
			messages += int(e.Messages)
		}
	}
	return messages
}

func TestFeedThatIsTooFastIsShedOrHeldUp(t *testing.T) {
	t.Parallel()
	for _, sheds := range []bool{false, true} {
		simulateFeed(t, simnet.Link{}, func(f *feedLab) {
			f.sender.Rate = 100e3
			f.sender.Shed = sheds
			wait, _ := f.receive()
			sendErr := f.feed(2, 1000, 2*time.Second)
			receiveErr := wait()
			dropped := droppedFor(f.lab, DropTooFast)
			isWarned := slices.ContainsFunc(eventsOf[Warning](f.lab), func(w Warning) bool { return errors.Is(w.Err, ErrTooFast) })
			if dropped+len(f.got) != len(f.left) || dropped != f.missed() || (dropped > 0) != sheds || isWarned == sheds {
				f.Errorf("of %d, %d came, %d were dropped and %d missed", len(f.left), len(f.got), dropped, f.missed())
			}
			if errors.Is(sendErr, ErrIncomplete) != sheds || errors.Is(receiveErr, ErrIncomplete) != sheds {
				f.Errorf("got %v and %v", sendErr, receiveErr)
			}
		})
	}
}

func TestFeedKeepsBoundariesAndCountsWhatIsTooLong(t *testing.T) {
	simulateFeed(t, simnet.Link{Loss: 0.02}, func(f *feedLab) {
		var got [][]byte
		f.receiver.OnMessage = func(m Message) error {
			got = append(got, m.Data)
			return nil
		}
		wait, _ := f.receive()
		want := [][]byte{[]byte("a\nb"), {}, testtree.Bytes(1, MaxMessage), {0}}
		tooLong := make([]byte, MaxMessage+1)
		messages := make(chan []byte, 10)
		for _, m := range [][]byte{want[0], tooLong, want[1], want[2], want[3], tooLong} {
			messages <- m
		}
		close(messages)
		if err := f.send(Feed(messages)); !errors.Is(err, ErrIncomplete) || !errors.Is(wait(), ErrIncomplete) {
			f.Errorf("got %v", err)
		}
		if !slices.EqualFunc(got, want, bytes.Equal) || droppedFor(f.lab, DropTooLong) != 2 || f.missed() != 2 {
			f.Errorf("%d came, after %+v and %+v", len(got), eventsOf[Dropped](f.lab), eventsOf[Missed](f.lab))
		}
	})
}

func TestStoppedFeedSendsWhatItHasTaken(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		wait, _ := f.receive()
		f.sender.Flush = time.Hour
		messages := make(chan []byte)
		stop := f.inBackground(func(ctx context.Context) error { return f.sender.Send(ctx, Feed(messages), f.to) })
		messages <- f.next(10)
		if err := stop(); !errors.Is(err, context.Canceled) {
			f.Errorf("got %v", err)
		}
		f.must(wait())
		f.expectAll()
	})
}

func TestDeadDestinationHoldsUpNoFeed(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		f.sender.Rate = 1e6
		f.sender.Memory = mebibyte
		wait, _ := f.receive()
		messages := make(chan []byte, 1000)
		for range cap(messages) {
			messages <- f.next(1000)
		}
		close(messages)
		dead := Conn(deadEnd{f.listen(host(1))}, &net.UDPAddr{IP: net.IPv4(10, 9, 9, 9), Port: 7700})
		if err := f.sender.Send(f.Context(), Feed(messages), f.to, dead); !errors.Is(err, ErrIncomplete) {
			f.Errorf("got %v", err)
		}
		f.must(wait())
		f.expectAll()
		if dropped := droppedFor(f.lab, DropTooFast) + droppedFor(f.lab, DropUnsent); dropped != len(f.left) {
			f.Errorf("%d were dropped", dropped)
		}
	})
}

func TestFeedsAndFilesDoNotPassForEachOther(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		if err := f.transfer(Bytes("file", []byte("data"))); !errors.Is(err, ErrNotFeed) {
			f.Errorf("got %v", err)
		}
		time.Sleep(time.Minute)
		f.receiver = Receiver{Out: f.TempDir(), Timeout: 5 * time.Second, OnEvent: f.record}
		wait, _ := f.join()
		f.must(f.feed(1, 10, time.Second))
		if err := wait(); !errors.Is(err, ErrIsFeed) || len(eventsOf[Refused](f.lab)) != 2 {
			f.Errorf("got %v, after %+v", err, eventsOf[Refused](f.lab))
		}
	})
}

func TestFailingOnMessageEndsReceive(t *testing.T) {
	simulateFeed(t, simnet.Link{}, func(f *feedLab) {
		broken := errors.New("broken")
		f.receiver.Once = false
		f.receiver.OnMessage = func(Message) error { return broken }
		wait, _ := f.receive()
		f.must(f.feed(1, 10, time.Second))
		if err := wait(); !errors.Is(err, broken) || !errors.Is(only[Refused](f.lab).Err, broken) {
			f.Errorf("got %v", err)
		}
	})
}
