package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

// measureGrowth sends 1 GiB and then 10 GiB from disk to disk, through 1% loss.
func (l *lab) measureGrowth(ctx context.Context) error {
	if err := cmp.Or(l.setUp(onDisk, 1), l.setLoss(0.01)); err != nil || l.lack != nil {
		l.notes = append(l.notes, fmt.Sprintf("Growth was not measured: %v.", l.lack))
		return err
	}
	rows := []string{"| File | Seconds a GiB | Peak memory: sender | Receiver | First Data packet |", "| --- | --- | --- | --- | --- |"}
	for _, gib := range []int64{1, 10} {
		row, err := l.grow(ctx, gib)
		if err != nil {
			return err
		}
		rows = append(rows, row)
	}
	l.notes = append(l.notes, strings.Join(rows, "\n"))
	return nil
}

func (l *lab) grow(ctx context.Context, gib int64) (row string, err error) {
	const severalDatagrams = 4000
	if err := l.makeFile(gib << 30); err != nil {
		return "", err
	}
	ctx, stop := context.WithTimeout(ctx, time.Duration(gib)*time.Minute)
	defer stop()
	receivers, err := l.startReceivers(ctx, 1, ourReceiver)
	if err != nil {
		return "", err
	}
	receiver, sender := receivers[0], l.command(ctx, 0, "in", "par3send file --to "+group+" --redundancy 7% --rate max")
	before, start := bytesReceived(receiver), time.Now()
	if err := sender.Start(); err != nil {
		stop()
		return "", errors.Join(err, receiver.Wait())
	}
	first, err := poll(ctx, func() bool { return bytesReceived(receiver) > before+severalDatagrams })
	err = errors.Join(err, receiver.Wait())
	took := time.Since(start)
	if err := errors.Join(err, sender.Wait(), l.check("out1/file")); err != nil {
		return "", err
	}
	return fmt.Sprintf("| %d GiB | %.1f | %d MiB | %d MiB | after %d ms |",
		gib, took.Seconds()/float64(gib), peakMiB(sender), peakMiB(receiver), first.Sub(start).Milliseconds()), nil
}

func peakMiB(cmd *exec.Cmd) int64 { return cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss >> 10 }
