package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// ratesToTry are one that is found, and one that is fixed.
var ratesToTry = []float64{0, 8e6}

// A machine is a receiver in the group that answers.
type machine struct {
	Receiver
	lab  *lab
	host int
	disk *output
	stop func() error

	mu        sync.Mutex
	completed time.Time // when a transfer last did
	files     []string
}

// newMachine returns one that writes a pipe to its disk.
func (l *lab) newMachine(i int) *machine {
	m := &machine{lab: l, host: i, disk: new(output)}
	m.Receiver = Receiver{Writer: m.disk, Feedback: true, OnEvent: m.note}
	return m
}

// newServer returns one that stores files until it is stopped.
func (l *lab) newServer(i int) *machine {
	m := &machine{lab: l, host: i}
	m.Receiver = Receiver{Out: l.TempDir(), Feedback: true, OnEvent: m.note}
	return m
}

func (m *machine) note(e Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch e := e.(type) {
	case Complete:
		m.completed = time.Now()
	case File:
		m.files = append(m.files, e.Path)
	}
}

func (m *machine) boot() *machine {
	conn := m.lab.listen(host(m.host))
	m.lab.must(conn.Join(group.Addr()))
	m.stop = m.lab.inBackground(func(ctx context.Context) error {
		defer conn.Close()
		return m.Receive(ctx, Conn(conn, nil))
	})
	return m
}

func (m *machine) expectDisk(want []byte, by time.Time) {
	m.lab.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	if !bytes.Equal(m.disk.bytes(), want) || m.completed.After(by) {
		m.lab.Errorf("machine %d has %d of %d bytes, %v late", m.host, len(m.disk.bytes()), len(want), m.completed.Sub(by))
	}
}

// expectFiles checks which files have been delivered, and how often.
func (m *machine) expectFiles(want ...string) {
	m.lab.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	if got := slices.Sorted(slices.Values(m.files)); !slices.Equal(got, want) {
		m.lab.Errorf("machine %d got %q, want %q", m.host, got, want)
	}
}

func (m *machine) expectStored(names ...string) {
	m.lab.Helper()
	for _, name := range names {
		_, err := os.Stat(filepath.Join(m.Out, name))
		m.lab.must(err)
	}
}

func (l *lab) expectUnconfirmed(err error, parts ...string) {
	l.Helper()
	isAllSaid := err != nil && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(err.Error(), part) })
	if !errors.Is(err, ErrUnconfirmed) || errors.Is(err, ErrRefused) || !isAllSaid {
		l.Errorf("got %v, want it to say %q", err, parts)
	}
}

func (l *lab) cutOff(i int, from time.Duration) {
	l.network.SetLink(senderHost, host(i), simnet.Link{Outages: []simnet.Outage{{Start: from, Length: time.Hour}}})
}

// A slowWriter takes a long time over each write.
type slowWriter struct{ io.Writer }

func (w slowWriter) Write(p []byte) (int, error) {
	time.Sleep(3 * time.Second)
	return w.Writer.Write(p)
}

func TestPipeWaitsForAReaderThatIsOnlySlow(t *testing.T) {
	data := testtree.Bytes(1, 1<<20)
	simulate(t, 1, narrow(100e6, 0.02), func(l *lab) {
		l.newMachine(0).boot()
		slow := l.newMachine(1)
		slow.Writer = slowWriter{slow.disk}
		slow.boot()
		l.sender.Confirm, l.sender.Timeout = 2, 5*time.Second
		l.must(l.send(Pipe(bytes.NewReader(data))))
		slow.expectDisk(data, time.Now())
	})
}

func TestPipeGivesAStragglerUpOnce(t *testing.T) {
	const part, parts, timeout = 30_000, 8, 10 * time.Second
	data := testtree.Bytes(1, parts*part)
	for name, c := range map[string]struct {
		fail func(*lab)
		says string
		wait time.Duration
	}{
		"absent": {says: "1 never answered", wait: timeout, fail: func(*lab) {}},
		"dead": {says: "10.0.1.2 was left behind, as it has been silent for 10s", wait: timeout, fail: func(l *lab) {
			l.cutOff(2, 2500*time.Millisecond)
			l.newMachine(2).boot()
		}},
		"rebooted": {says: "10.0.1.2 was left behind, as it has refused: \"the pipe has a gap", wait: 2 * time.Second, fail: func(l *lab) {
			m := l.newMachine(2).boot()
			time.AfterFunc(2500*time.Millisecond, func() { _ = m.stop() })
			time.AfterFunc(4500*time.Millisecond, func() { l.newMachine(2).boot() })
		}},
		"refusing": {says: "10.0.1.2 was left behind, as it has refused", fail: func(l *lab) {
			m := l.newMachine(2)
			m.MaxSize = 3 * part
			m.boot()
		}},
		"blocked": {says: "10.0.1.2 was left behind, as its output takes nothing", wait: timeout + 2*time.Second, fail: func(l *lab) {
			m := l.newMachine(2)
			m.Writer = lateWriter{time.Now().Add(3 * timeout)}
			m.boot()
			l.Cleanup(func() { time.Sleep(3 * timeout) })
		}},
		"without blocks": {says: "10.0.1.2 was left behind, as it lacks 100% of the blocks", wait: 2 * timeout, fail: func(l *lab) {
			l.network.SetLink(senderHost, host(2), simnet.Link{MTU: 1000})
			l.newMachine(2).boot()
		}},
	} {
		for _, rate := range ratesToTry {
			t.Run(fmt.Sprint(name, " at ", rate), func(t *testing.T) {
				simulate(t, 1, narrow(20e6, 0.02), func(l *lab) {
					by := time.Now().Add(parts*time.Second + c.wait + time.Second)
					healthy := []*machine{l.newMachine(0).boot(), l.newMachine(1).boot()}
					c.fail(l)
					l.sender.Confirm, l.sender.Timeout, l.sender.Rate, l.sender.Memory = 3, timeout, rate, leastMemory
					l.expectUnconfirmed(l.send(Pipe(trickle(data, part, time.Second))), "2 of 3", c.says)
					for _, m := range healthy {
						m.expectDisk(data, by)
					}
					if sent := only[Sent](l); sent.Confirmed() != 2 || l.warningsAbout("receiver") != 1 {
						l.Errorf("got %+v, and the warnings %v", sent, eventsOf[Warning](l))
					}
				})
			})
		}
	}
}

func TestPipeWaitsForAReceiverThatIsBrieflyAway(t *testing.T) {
	data := testtree.Bytes(1, 100_000)
	simulate(t, 1, narrow(20e6, 0.02), func(l *lab) {
		l.network.SetLink(senderHost, host(1), simnet.Link{Outages: []simnet.Outage{{Start: 1500 * time.Millisecond, Length: 15 * time.Second}}})
		machines := []*machine{l.newMachine(0).boot(), l.newMachine(1).boot()}
		l.sender.Confirm = 2
		l.must(l.send(Pipe(trickle(data, 20_000, time.Second))))
		for _, m := range machines {
			m.expectDisk(data, time.Now())
		}
	})
}

// An endless stream counts what is read of it.
type endless struct{ output }

func (e *endless) Read(p []byte) (int, error) {
	time.Sleep(time.Second)
	return e.Write(p[:min(len(p), 1000)])
}

func TestPipeStopsWhenNobodyIsLeft(t *testing.T) {
	for _, rate := range ratesToTry {
		simulate(t, 1, narrow(20e6, 0), func(l *lab) {
			l.cutOff(0, 3*time.Second)
			l.cutOff(1, 12*time.Second)
			l.newMachine(0).boot()
			l.newMachine(1).boot()
			l.sender.Confirm, l.sender.Timeout, l.sender.Rate = 3, 2*time.Second, rate
			stream := new(endless)
			l.expectUnconfirmed(l.send(Pipe(stream)), "0 of 3", "10.0.1.0 was left", "10.0.1.1 was left", "1 never answered")
			if read := len(stream.bytes()); read > 16_000 {
				l.Errorf("at %v, %d bytes were read", rate, read)
			}
			time.Sleep(time.Second) // for the last Read
		})
	}
}

func TestStragglerCostsItsGroupNoPipeThatAlsoGoesElsewhere(t *testing.T) {
	data := testtree.Bytes(1, 1<<20) // twice what the sender can keep
	for says, isAbsent := range map[string]bool{"1 never answered": true, "10.0.1.1 was left behind": false} {
		simulate(t, 1, narrow(20e6, 0), func(l *lab) {
			by := time.Now().Add(10 * time.Second)
			healthy := l.newMachine(0).boot()
			if !isAbsent {
				l.cutOff(1, 100*time.Millisecond)
				l.newMachine(1).boot()
			}
			l.sender.Confirm, l.sender.Memory = 2, leastMemory
			capture := URL("file:" + filepath.Join(l.TempDir(), "capture"))
			l.expectUnconfirmed(l.sender.Send(l.Context(), Pipe(bytes.NewReader(data)), l.toGroup(), capture), says)
			healthy.expectDisk(data, by)
		})
	}
}

func TestPipeLeavesOnlyThoseUnderTheLeastRateWhoHoldUpOthers(t *testing.T) {
	testtree.SkipIfShort(t)
	const fast, slow = 40e6, 1e6
	data := testtree.Bytes(1, 1<<20)
	for name, c := range map[string]struct {
		first  float64
		input  func() io.Reader
		isLeft bool
	}{
		"one is slow":       {first: fast, input: func() io.Reader { return bytes.NewReader(data) }, isLeft: true},
		"both are slow":     {first: 1.2 * slow, input: func() io.Reader { return bytes.NewReader(data) }},
		"the input is slow": {first: fast, input: func() io.Reader { return trickle(data, 1<<17, 4*time.Second) }},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, narrow(c.first, 0.01), func(l *lab) {
				start := time.Now()
				l.network.SetLink(senderHost, host(1), narrow(slow, 0.01))
				first, second := l.newMachine(0).boot(), l.newMachine(1).boot()
				l.sender.Confirm, l.sender.MinRate, l.sender.Memory = 2, 10e6, leastMemory
				err := l.send(Pipe(c.input()))
				if c.isLeft {
					l.expectUnconfirmed(err, "10.0.1.1 was left behind, as it takes less than the least rate")
					first.expectDisk(data, start.Add(5*time.Second)) // at the slow one's pace it takes 9 s
					return
				}
				l.must(err)
				first.expectDisk(data, time.Now())
				second.expectDisk(data, time.Now())
			})
		})
	}
}

func TestPlainSendNamesItsStragglers(t *testing.T) {
	tree := oneFile(500_000)
	for _, rate := range ratesToTry {
		simulate(t, 1, narrow(8e6, 0.01), func(l *lab) {
			wait := l.crowd(2, tree)
			l.cutOff(2, 200*time.Millisecond)
			l.newServer(2).boot()
			l.scriptedReceiver(3, true, refuseAll)
			l.sender.Confirm, l.sender.Timeout, l.sender.Wait, l.sender.Rate = 5, 10*time.Second, 100*time.Millisecond, rate
			l.expectUnconfirmed(l.send(FS(tree)), "2 of 5", "10.0.1.2 was left behind, as it has been silent",
				`10.0.1.3 was left behind, as it has refused: "no room"`, "1 never answered")
			if took := wait(); slices.Max(took) > 3*time.Second {
				l.Errorf("at %v the others took %v", rate, took)
			}
		})
	}
}

func TestWatcherGoesOnWithoutAMachineAndKeepsItsFiles(t *testing.T) {
	for _, rate := range ratesToTry {
		for _, wasThere := range []bool{false, true} {
			t.Run(fmt.Sprint(rate, wasThere), func(t *testing.T) {
				simulate(t, 1, narrow(20e6, 0.02), func(l *lab) {
					box, healthy, missing := l.newOutbox(), l.newServer(0).boot(), l.newServer(1)
					l.sender.Confirm, l.sender.Rate = 2, rate
					box.watch(l.toGroup())
					if wasThere {
						missing.boot()
						box.drop(smallFiles("0"))
						box.expectLeft()
						_ = missing.stop()
						healthy.files = nil
					}

					box.drop(smallFiles("a"))
					for _, name := range []string{"b", "c"} {
						l.must(testtree.Write(box.dir, smallFiles(name)))
						time.Sleep(2800 * time.Millisecond) // a rescan, and a look
						healthy.expectStored(name)
					}
					time.Sleep(3 * time.Minute)
					healthy.expectFiles("a", "b", "c")
					box.expectLeft("a", "b", "c")

					missing.boot()
					time.Sleep(5 * time.Second)
					missing.expectStored("a", "b", "c")
					box.expectLeft()
					if warnings := eventsOf[Warning](l); len(warnings) != 1 {
						l.Errorf("got %v", warnings)
					}
				})
			})
		}
	}
}

func TestMachineThatRefusesHoldsUpNoWatcher(t *testing.T) {
	simulate(t, 1, narrow(20e6, 0), func(l *lab) {
		box, healthy, full := l.newOutbox(), l.newServer(0).boot(), l.newServer(1)
		full.MaxSize = 1
		full.boot()
		l.sender.Confirm = 2
		box.watch(l.toGroup())
		names := strings.Split("abcdefghijklmnop", "")
		box.drop(smallFiles(names...))
		l.must(testtree.Write(box.dir, smallFiles("z")))
		time.Sleep(2800 * time.Millisecond)
		healthy.expectStored("z")
		box.expectLeft(append(names, "z")...)

		_ = full.stop()
		full.MaxSize = 0
		full.boot()
		time.Sleep(time.Minute)
		full.expectStored(append(names, "z")...)
		box.expectLeft()
	})
}

func TestWatcherServesASlowMachineAfterTheOthers(t *testing.T) {
	simulate(t, 1, narrow(40e6, 0), func(l *lab) {
		l.network.SetLink(senderHost, host(1), narrow(300e3, 0))
		box, fast, slow := l.newOutbox(), l.newServer(0).boot(), l.newServer(1).boot()
		l.sender.Confirm, l.sender.MinRate = 2, 5e6
		box.watch(l.toGroup())
		box.drop(oneFile(1 << 20))
		box.drop(smallFiles("next"))
		fast.expectStored("file", "next")
		box.expectLeft("file")
		time.Sleep(time.Minute)
		slow.expectStored("file", "next")
		box.expectLeft()
	})
}

func TestWatcherCountsEachFileOverItsDestinations(t *testing.T) {
	simulate(t, 1, narrow(20e6, 0), func(l *lab) {
		box, missing := l.newOutbox(), l.newServer(1)
		l.newServer(0).boot()
		l.in.Leave(group.Addr())
		l.receiver.Once, l.receiver.Feedback = false, true
		l.sender.Confirm = 3
		box.watch(l.toGroup(), Conn(l.listen(host(100)), l.in.LocalAddr()))
		box.drop(smallFiles("a"))
		box.drop(smallFiles("b"))
		l.receive()
		time.Sleep(30 * time.Second)
		box.expectLeft("a", "b")

		missing.boot()
		box.drop(smallFiles("c"))
		time.Sleep(30 * time.Second)
		missing.expectStored("a", "b", "c")
		box.expectLeft()
	})
}

func TestRepairGoesOnWhileItHelps(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := oneFile(2 << 20)
	for _, isOld := range []bool{false, true} {
		simulate(t, 1, simnet.Link{Rate: 6e6, Queue: 15_000, Delay: 5 * time.Millisecond}, func(l *lab) {
			l.sender.Confirm, l.sender.Rate, l.sender.Timeout, l.receiver.Feedback = 1, 90e6, 5*time.Second, true
			if isOld {
				l.listenAt = Conn(oldConn{l.in}, nil)
			}
			l.must(l.transfer(FS(tree)))
			l.expect(tree)
		})
	}
}

func TestRepairInVainEndsAndSaysSo(t *testing.T) {
	const size = 100_000
	const allowance = 4*size + 512*1400
	for name, c := range map[string]struct {
		has  func(answers uint64) uint64
		says string
		most int64
	}{
		"no progress": {has: func(uint64) uint64 { return 15 }, says: "10.0.1.1 was left behind, as it lacks 80% of the blocks", most: 3 * allowance},
		"claimed":     {has: func(answers uint64) uint64 { return answers }, says: "10.0.1.1 was left behind", most: 70 * allowance},
	} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			var answers uint64
			to := l.scriptedReceiver(1, false, func(body.Announcement) (body.Answer, bool) {
				answers++
				return body.Answer{Arrived: time.Second, Has: c.has(answers), Wants: [2]uint64{1<<64 - 1}}, true
			})
			l.sender.Confirm, l.sender.Rate, l.sender.Timeout = 1, 90e6, time.Second
			err := l.sender.Send(l.Context(), FS(oneFile(size)), Conn(l.out, to))
			l.expectUnconfirmed(err, c.says, "repair was stopped at its limit")
			if sent := only[Sent](l).WireBytes; sent > c.most {
				l.Errorf("%s: %d bytes were sent", name, sent)
			}
		})
	}
}

func TestWatcherThatStartsAgainSendsOnlyWhatIsLacking(t *testing.T) {
	const size = 1 << 20
	for _, overQUIC := range []bool{false, true} {
		simulate(t, 1, narrow(2e6, 0.01), func(l *lab) {
			box, to := l.newOutbox(), l.toGroup()
			l.sender.Confirm, l.receiver.Feedback, l.receiver.Once = 1, true, false
			if overQUIC {
				to = l.overQUIC()
			}
			mostIsThere := make(chan struct{})
			announce := sync.OnceFunc(func() { close(mostIsThere) })
			l.receiver.OnEvent = func(e Event) {
				if p, ok := e.(Progress); ok && p.Done >= size*8/10 {
					announce()
				}
			}
			l.receive()
			l.must(testtree.Write(box.dir, oneFile(size)))
			stop := box.watch(to)
			<-mostIsThere
			l.setLink(simnet.Link{Loss: 1}) // so that it cannot finish in its grace
			_ = stop()

			l.setLink(narrow(2e6, 0.01))
			box.restarts++
			box.watch(to)
			time.Sleep(10 * time.Second)
			box.expectLeft()
			if sent := only[Sent](l); sent.WireBytes > size*35/100 {
				l.Errorf("QUIC %v: %+v", overQUIC, sent)
			}
		})
	}
}

func TestReceiverThatGetsNoBlockSetsNoPace(t *testing.T) {
	tree := oneFile(1 << 20)
	simulate(t, 1, narrow(20e6, 0.01), func(l *lab) {
		l.network.SetLink(senderHost, host(2), simnet.Link{MTU: 1000, Delay: 5 * time.Millisecond})
		wait := l.crowd(2, tree)
		l.newServer(2).boot()
		l.sender.Confirm, l.sender.Timeout = 3, 10*time.Second
		l.expectUnconfirmed(l.send(FS(tree)), "10.0.1.2 was left behind, as it lacks 100%", "but no block")
		if took := wait(); slices.Max(took) > 3*time.Second {
			l.Errorf("the others took %v", took)
		}
	})
}

func TestReceiverThatHasEverythingGetsNoData(t *testing.T) {
	const size = 500_000
	tree := oneFile(size)
	in := onDisk(t, tree)
	for name, prepare := range map[string]func(*lab) Endpoint{
		"UDP":  (*lab).toGroup,
		"QUIC": (*lab).overQUIC,
		"sealed": func(l *lab) Endpoint {
			l.sender.Secret, l.receiver.Secret = testtree.Bytes(1, 32), testtree.Bytes(1, 32)
			return l.toGroup()
		},
	} {
		simulate(t, 1, narrow(20e6, 0.01), func(l *lab) {
			l.sender.Confirm, l.receiver.Feedback, l.receiver.Existing = 1, true, "replace"
			to := prepare(l)
			sendAgain := func() (wireBytes int64) {
				wait, _ := l.receive()
				l.must(l.sender.Send(l.Context(), in, to), wait())
				l.expect(tree)
				time.Sleep(time.Second)
				sent := eventsOf[Sent](l)
				return sent[len(sent)-1].WireBytes
			}
			first, second := sendAgain(), sendAgain()

			stored := filepath.Join(l.receiver.Out, "file")
			info, err := os.Stat(stored)
			l.must(err)
			l.must(os.WriteFile(stored, make([]byte, size), 0o600), os.Chtimes(stored, info.ModTime(), info.ModTime()))
			afterDamage := sendAgain()
			if first < size || second > 12_000 || afterDamage < size || afterDamage > first*11/10 || len(eventsOf[Complete](l)) != 3 {
				l.Errorf("%s: %d bytes, then %d, and %d after damage", name, first, second, afterDamage)
			}
		})
	}
}
