package main

import (
	"cmp"
	"context"
	"time"
)

// measureSlowPort sends to a room with one slow machine. No sender is told a rate.
func (l *lab) measureSlowPort(ctx context.Context) error {
	const receivers = 5
	if err := l.setUpBottleneck(receivers, 21e6, 10); err != nil {
		return err
	}
	all, err := l.alternateSlowly(ctx, ourConfirmed(receivers, ""), udpcastConfirmed(receivers), uftp("-C tfmcc"))
	if err != nil {
		return err
	}
	const work = "21 MB to 5 receivers, one at 10 Mbit/s"
	for i, peer := range []string{"udpcast", "UFTP"} {
		l.add(compare(work+": time", peer, seconds, all[0], all[1+i]))
		l.add(compare(work+": bytes", peer, wireMegabytes, all[0], all[1+i]))
	}
	return nil
}

func (l *lab) measureSlowLink(ctx context.Context) error {
	if err := l.setUpBottleneck(1, 50e6, 20); err != nil {
		return err
	}
	all, err := l.alternateSlowly(ctx, ourConfirmed(1, ""), tcpCopy())
	if err != nil {
		return err
	}
	l.add(compare("50 MB through 20 Mbit/s", "a TCP copy", seconds, all[0], all[1]))
	return nil
}

// setUpBottleneck limits the last receiver's port.
func (l *lab) setUpBottleneck(receivers int, size int64, megabits int) error {
	if err := l.setUpTransfers(inRAM, receivers, size, 0); err != nil {
		return err
	}
	l.lack = cmp.Or(l.lack, needs("tc"))
	if l.lack != nil {
		return nil //nolint:nilerr // the contenders report it
	}
	return l.lan.SetRate(receivers, megabits)
}

func (l *lab) alternateSlowly(ctx context.Context, tools ...tool) ([]runs, error) {
	var contenders []contender
	for _, t := range tools {
		t.limit = 90 * time.Second
		contenders = append(contenders, l.transfer(ctx, t))
	}
	return alternate(contenders...)
}
