package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"
)

const (
	group    = "udp://239.77.0.1:7700"
	runLimit = 25 * time.Second

	ourSender   = "par3send file --to " + group
	ourReceiver = "par3recv --listen " + group + " --out . --once"
)

// A tool is two command lines. Each receiver runs in a directory of its own,
// which OUT stands for, and the sender runs beside the file.
type tool struct {
	receive, send string
	confirmed     bool // the clock stops when the sender ends, not when the file is there
	daemon        bool // the receiver does not end by itself
	fileless      bool // nothing is stored, and the clock stops with the sender
	limit         time.Duration
}

// setUpTransfers makes a LAN, and a file to send over it.
func (l *lab) setUpTransfers(parent string, receivers int, size int64, loss float64) error {
	if err := l.setUp(parent, receivers); err != nil {
		return err
	}
	l.loss = loss
	return l.makeFile(size)
}

// transfer times in/file from its first packets until every receiver has it.
func (l *lab) transfer(ctx context.Context, t tool) contender {
	return func() (c cost, err error) {
		if err := l.prepareLAN(t.receive, t.send); err != nil {
			return c, err
		}
		ctx, stop := context.WithTimeout(ctx, cmp.Or(t.limit, runLimit))
		defer stop()
		receivers, err := l.startReceivers(ctx, t.receive)
		if err == nil {
			c, err = l.send(ctx, t, receivers[0])
		}
		if err != nil || t.daemon {
			stop()
		}
		for i, r := range receivers {
			used, _, failure := r.wait()
			c.receivers.add(used)
			if !t.daemon {
				err = cmp.Or(err, failure)
			}
			if err == nil && !t.fileless {
				err = l.check(outDir(1+i) + "/file")
			}
		}
		if err == nil {
			c.wire, _, err = l.lan.Sent()
		}
		return c, err
	}
}

// prepareLAN zeroes its counters, unless it or the program of a command line is missing.
func (l *lab) prepareLAN(lines ...string) error {
	if l.lack != nil {
		return missingError{l.lack}
	}
	if err := needs(lines...); err != nil {
		return err
	}
	return l.lan.SetLoss(l.loss)
}

func outDir(host int) string { return fmt.Sprint("out", host) }

func (l *lab) startReceivers(ctx context.Context, line string) (started []*process, err error) {
	for host := 1; host <= l.receivers; host++ {
		if err := l.renew(outDir(host)); err != nil {
			return started, err
		}
		p, err := start(l.command(ctx, host, outDir(host), strings.ReplaceAll(line, "OUT", l.path(outDir(host)))))
		if err != nil {
			return started, err
		}
		started = append(started, p)
	}
	time.Sleep(time.Second / 2)
	return started, nil
}

func (l *lab) send(ctx context.Context, t tool, receiver *process) (c cost, err error) {
	const beyondGreetings = 32 << 10
	bytesBefore, datagramsBefore := receiver.received()
	launched := time.Now()
	sender, err := start(l.command(ctx, 0, "in", t.send))
	if err != nil {
		return c, err
	}
	first, err := poll(ctx, func() bool {
		bytes, _ := receiver.received()
		return bytes > bytesBefore+beyondGreetings
	})
	c.untilData = first.Sub(launched)

	var named time.Time
	if err == nil && !t.confirmed && !t.fileless {
		named, c.afterData, err = l.awaitFile(ctx, receiver, datagramsBefore)
	}
	used, ended, failure := sender.wait()
	c.sender = used
	c.wall = cmp.Or(named, ended).Sub(first)
	return c, cmp.Or(err, failure)
}

// awaitFile returns when the file has its name, and how long that was after enough datagrams for our blocks had come.
func (l *lab) awaitFile(ctx context.Context, receiver *process, datagramsBefore int64) (named time.Time, afterData time.Duration, err error) {
	var lastShort time.Time
	named, err = poll(ctx, func() bool {
		if _, datagrams := receiver.received(); datagrams > 0 && datagrams-datagramsBefore < l.size/blockSize {
			lastShort = time.Now()
		}
		info, err := os.Stat(l.path("out1/file"))
		return err == nil && info.Size() == l.size
	})
	return named, named.Sub(lastShort), err
}
