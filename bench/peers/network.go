package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
)

const (
	oneWay          = ourSender + " --redundancy 7%"
	udpcastReceiver = "udp-receiver --file file --nokbd --rcvbuf 4194304 --no-progress"
)

var fullSpeed = tool{receive: ourReceiver, send: oneWay + " --rate max"}

func udpcastOneWay(megabits int) tool {
	send := fmt.Sprintf("udp-sender --file file --async --fec 8x9/128 --max-bitrate %dm", megabits) +
		" --nokbd --autostart 1 --rexmit-hello-interval 20 --no-progress"
	return tool{receive: udpcastReceiver, send: send}
}

func ourConfirmed(receivers int, flags string) tool {
	return tool{confirmed: true, receive: ourReceiver + " --feedback", send: fmt.Sprintf("%s --confirm %d %s", ourSender, receivers, flags)}
}

func udpcastConfirmed(receivers int) tool {
	send := "udp-sender --file file --nokbd --nopointopoint --full-duplex --rexmit-hello-interval 200 --no-progress"
	return tool{confirmed: true, receive: udpcastReceiver, send: fmt.Sprintf("%s --min-receivers %d", send, receivers)}
}

func uftp(pace string) tool {
	return tool{
		confirmed: true,
		daemon:    true,
		receive:   "uftpd -d -q -I eth0 -B 4194304 -D OUT",
		send:      "uftp -I eth0 " + pace + " -b 1400 -B 4194304 -r 0.01 -D file file",
	}
}

func (l *lab) measureOneWay(ctx context.Context) error {
	if err := l.setUpTransfers(inRAM, 1, fileSize, 0.01); err != nil {
		return err
	}
	if err := os.WriteFile(l.path("secret"), []byte(rand.Text()+rand.Text()), 0o600); err != nil {
		return err
	}
	secret := " --secret " + l.path("secret")
	sealed := tool{receive: fullSpeed.receive + secret, send: fullSpeed.send + secret}
	var rates []contender
	for _, megabits := range []int{500, 1000, 4000} {
		rates = append(rates, l.transfer(ctx, udpcastOneWay(megabits)))
	}
	tried, err := once(rates...)
	if err != nil {
		return err
	}
	all, err := alternate(l.transfer(ctx, fullSpeed), rates[fastest(tried)], l.transfer(ctx, sealed))
	if err != nil {
		return err
	}
	ours := all[0]
	l.add(compare("One-way goodput, 1% loss", "udpcast", megabits(fileSize), ours, all[1]))
	l.add(compare("CPU a GiB, both ends, 1% loss", "udpcast", cpuPerGiB(fileSize), ours, all[1]))
	l.add(compare("Sealed one-way goodput, 1% loss", "unsealed", megabits(fileSize), all[2], ours))
	l.note("256 MiB: bytes read for each byte sent", senderReads(fileSize), ours)
	l.note("256 MiB: bytes read for each byte received", receiverReads(fileSize), ours)
	return nil
}

func (l *lab) measureOffload(ctx context.Context) error {
	if err := l.setUpTransfers(inRAM, 1, fileSize, 0); err != nil {
		return err
	}
	if l.lack == nil {
		if err := l.lan.Offload(); err != nil {
			return err
		}
	}
	all, err := alternate(l.transfer(ctx, fullSpeed), l.transfer(ctx, tcpCopy()))
	if err != nil {
		return err
	}
	l.add(compare("One-way goodput with offload, no loss", "a TCP copy", megabits(fileSize), all[0], all[1]))
	return nil
}

func (l *lab) measureConfirmed(ctx context.Context) error {
	const receivers, size = 3, 64 << 20
	if err := l.setUpTransfers(inRAM, receivers, size, 0.05); err != nil {
		return err
	}
	all, err := alternate(
		l.transfer(ctx, ourConfirmed(receivers, "--rate max")),
		l.transfer(ctx, udpcastConfirmed(receivers)),
		l.transfer(ctx, uftp("-R -1")),
	)
	if err != nil {
		return err
	}
	const work = "Confirmed multicast, 3 receivers, 5% loss"
	l.add(compare(work, "udpcast", megabits(size), all[0], all[1]))
	l.add(compare(work, "UFTP", megabits(size), all[0], all[2]))
	return nil
}

// measureFinish is about what a receiver has left to do after the last packet that it needs.
func (l *lab) measureFinish(ctx context.Context) error {
	share := measure{unit: "%", of: func(c cost) float64 { return 100 * c.afterData.Seconds() / (c.wall - c.afterData).Seconds() }}
	for _, place := range []struct{ name, parent string }{{"in RAM", inRAM}, {"on the disk", onDisk}} {
		if err := l.setUpTransfers(place.parent, 1, 1<<30, 0.01); err != nil {
			return err
		}
		all, err := alternate(l.transfer(ctx, tool{receive: ourReceiver, send: oneWay + " --rate 1G"}))
		if err != nil {
			return err
		}
		l.note("1 GiB at 1 Gbit/s, "+place.name+": from the last packet needed until the file has its name, beside the send's time", share, all[0])
		if err := l.clear(); err != nil {
			return err
		}
	}
	return nil
}
