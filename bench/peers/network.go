package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

const (
	group    = "udp://239.77.0.1:7700"
	runLimit = 40 * time.Second

	ourReceiver     = "par3recv --listen " + group + " --out . --once"
	udpcastReceiver = "udp-receiver --file file --nokbd --rcvbuf 4194304 --no-progress"
)

// A tool is two command lines. Each receiver runs in a directory of its own,
// which OUT stands for, and the sender runs beside the file.
type tool struct {
	receive, send string
	confirmed     bool // the clock stops when the sender ends, not when the file is there
	daemon        bool // the receiver does not end by itself
	fileless      bool // nothing is stored, and the clock stops with the sender
}

func udpcastOneWay(megabits int) tool {
	send := fmt.Sprintf("udp-sender --file file --async --fec 8x9/128 --max-bitrate %dm", megabits) +
		" --nokbd --autostart 1 --rexmit-hello-interval 20 --no-progress"
	return tool{receive: udpcastReceiver, send: send}
}

// setUpTransfers makes a lossy LAN, and a file in memory to send over it.
func (l *lab) setUpTransfers(receivers int, size int64, loss float64) error {
	if err := l.setUp(inRAM, receivers); err != nil {
		return err
	}
	if err := l.makeFile(size); err != nil {
		return err
	}
	return l.setLoss(loss)
}

func (l *lab) measureOneWay(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := l.setUpTransfers(1, fileSize, 0.01); err != nil {
		return err
	}
	if err := os.WriteFile(l.path("secret"), []byte(rand.Text()+rand.Text()), 0o600); err != nil {
		return err
	}
	const send = "par3send file --to " + group + " --redundancy 7% --rate max"
	secret := " --secret " + l.path("secret")
	ours := l.transfer(ctx, 1, tool{receive: ourReceiver, send: send})
	sealed := l.transfer(ctx, 1, tool{receive: ourReceiver + secret, send: send + secret})
	var rates []contender
	for _, megabits := range []int{500, 1000, 4000} {
		rates = append(rates, l.transfer(ctx, 1, udpcastOneWay(megabits)))
	}
	tried, err := alternate(1, rates...)
	if err != nil {
		return err
	}
	lossy, err := alternate(slowRounds, ours, rates[fastest(tried)], sealed)
	if err != nil {
		return err
	}
	if err := l.setLoss(0); err != nil {
		return err
	}
	rawUDP := tool{receive: self + " -raw receive", send: self + " -raw send", daemon: true, fileless: true}
	clean, err := alternate(slowRounds, ours, l.transfer(ctx, 1, rawUDP))
	if err != nil {
		return err
	}
	l.add(compare("One-way goodput, 1% loss", "udpcast", 4, megabits(fileSize), lossy...))
	l.add(compare("One-way goodput, no loss", "raw UDP", 0.6, megabits(fileSize), clean...))
	l.add(compare("Sealed one-way goodput, 1% loss", "unsealed", 0.8, megabits(fileSize), lossy[2], lossy[0]))
	l.add(compare("CPU a GiB, both ends, 1% loss", "udpcast", 3, cpuPerGiB(fileSize), lossy...))
	return nil
}

func (l *lab) measureConfirmed(ctx context.Context) error {
	const receivers, size = 3, 64 << 20
	if err := l.setUpTransfers(receivers, size, 0.05); err != nil {
		return err
	}
	ours := tool{
		confirmed: true,
		receive:   ourReceiver + " --feedback",
		send:      "par3send file --to " + group + " --confirm 3 --rate max",
	}
	udpcast := tool{
		confirmed: true,
		receive:   udpcastReceiver,
		send: "udp-sender --file file --nokbd --nopointopoint --full-duplex" +
			" --rexmit-hello-interval 200 --min-receivers 3 --no-progress",
	}
	uftp := tool{
		confirmed: true,
		daemon:    true,
		receive:   "uftpd -d -q -I eth0 -B 4194304 -D OUT",
		send:      "uftp -I eth0 -R -1 -b 1400 -B 4194304 -r 0.01 -D file file",
	}
	all, err := alternate(slowRounds,
		l.transfer(ctx, receivers, ours), l.transfer(ctx, receivers, udpcast), l.transfer(ctx, receivers, uftp))
	if err != nil {
		return err
	}
	names := []string{"udpcast", "UFTP"}
	peers := all[1:]
	best := fastest(peers)
	other := 1 - best
	l.add(compare("Confirmed multicast, 3 receivers, 5% loss", names[best], 3, megabits(size), all[0], peers[best]))
	note := fmt.Sprintf("The other peer for confirmed multicast, %s: %s.", names[other], megabits(size).describe(peers[other]))
	l.notes = append(l.notes, note)
	return nil
}

// transfer times in/file from its first packets until every receiver has it.
func (l *lab) transfer(ctx context.Context, hosts int, t tool) contender {
	return func() (c cost, err error) {
		if l.lack != nil {
			return c, missingError{l.lack}
		}
		if err := needs(t.receive, t.send); err != nil {
			return c, err
		}
		ctx, stop := context.WithTimeout(ctx, runLimit)
		defer stop()
		receivers, err := l.startReceivers(ctx, hosts, t.receive)
		if err == nil {
			c, err = l.send(ctx, t, receivers[0])
		}
		if err != nil || t.daemon {
			stop()
		}
		for i, r := range receivers {
			if waitErr := r.Wait(); waitErr != nil && !t.daemon {
				err = cmp.Or(err, errSpoiled)
			}
			c.cpu += cpuOf(r)
			if err == nil && !t.fileless {
				err = l.check(outDir(1+i) + "/file")
			}
		}
		return c, err
	}
}

func outDir(host int) string { return fmt.Sprint("out", host) }

func (l *lab) startReceivers(ctx context.Context, hosts int, line string) (started []*exec.Cmd, err error) {
	for host := 1; host <= hosts; host++ {
		cmd := l.command(ctx, host, outDir(host), strings.ReplaceAll(line, "OUT", l.path(outDir(host))))
		if err := l.renew(outDir(host)); err != nil {
			return started, err
		}
		if err := cmd.Start(); err != nil {
			return started, err
		}
		started = append(started, cmd)
	}
	time.Sleep(time.Second / 2)
	return started, nil
}

func (l *lab) send(ctx context.Context, t tool, receiver *exec.Cmd) (cost, error) {
	const beyondGreetings = 32 << 10
	source, err := os.Stat(l.path("in/file"))
	if err != nil {
		return cost{}, err
	}
	sender := l.command(ctx, 0, "in", t.send)
	before := bytesReceived(receiver)
	if err := sender.Start(); err != nil {
		return cost{}, err
	}
	start, err := poll(ctx, func() bool { return bytesReceived(receiver) > before+beyondGreetings })
	var end time.Time
	if err == nil && !t.confirmed && !t.fileless {
		end, err = poll(ctx, func() bool {
			info, err := os.Stat(l.path("out1/file"))
			return err == nil && info.Size() == source.Size()
		})
	}
	if waitErr := sender.Wait(); waitErr != nil {
		err = errSpoiled
	}
	if end.IsZero() {
		end = time.Now()
	}
	return cost{wall: end.Sub(start), cpu: cpuOf(sender)}, err
}

// bytesReceived reads the counter of the interface in a process's namespace.
func bytesReceived(cmd *exec.Cmd) (n int64) {
	table, _ := os.ReadFile(fmt.Sprintf("/proc/%d/net/dev", cmd.Process.Pid))
	_, counters, _ := strings.Cut(string(table), "eth0:")
	_, _ = fmt.Sscan(counters, &n) // a process that has ended has none
	return n
}
