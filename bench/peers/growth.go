package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// measureGrowth sends 1 GiB and then 10 GiB from disk to disk, through 1% loss. The
// receiver may ask for more, since nothing else holds the sender to its disk's pace.
func (l *lab) measureGrowth(ctx context.Context) error {
	if err := l.setUp(onDisk, 1); err != nil {
		return err
	}
	if l.lack != nil {
		l.notes = append(l.notes, fmt.Sprintf("Growth was not measured: %v.", l.lack))
		return nil //nolint:nilerr // a missing tool is a note, and the other figures stand
	}
	if err := l.setLoss(0.01); err != nil {
		return err
	}
	rows := []string{
		"| File | Seconds a GiB | Peak memory: sender | Receiver | First Data packet |",
		"| --- | --- | --- | --- | --- |",
	}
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
	if err := uncache(l.path("in/file")); err != nil {
		return "", err
	}
	ctx, stop := context.WithTimeout(ctx, time.Duration(gib)*time.Minute)
	defer stop()
	receivers, err := l.startReceivers(ctx, 1, ourReceiver+" --feedback")
	if err != nil {
		return "", err
	}
	receiver := receivers[0]
	sender := l.command(ctx, 0, "in", "par3send file --to "+group+" --redundancy 7% --rate max --confirm 1")
	before := bytesReceived(receiver)
	start := time.Now()
	if err := sender.Start(); err != nil {
		stop()
		return "", errors.Join(err, receiver.Wait())
	}
	senderPeak := followPeak(sender)
	receiverPeak := followPeak(receiver)
	first, err := poll(ctx, func() bool { return bytesReceived(receiver) > before+severalDatagrams })
	err = errors.Join(err, receiver.Wait())
	took := time.Since(start)
	if err := errors.Join(err, sender.Wait()); err != nil {
		return "", err
	}
	if err := l.check("out1/file"); err != nil {
		return "", err
	}
	return fmt.Sprintf("| %d GiB | %.1f | %d MiB | %d MiB | after %d ms |",
		gib, took.Seconds()/float64(gib), <-senderPeak>>10, <-receiverPeak>>10, first.Sub(start).Milliseconds()), nil
}

// uncache has a small file read from the disk, as a large one is.
func uncache(name string) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
}

// followPeak yields a process's peak memory in KiB, once it has ended. Its
// rusage would count ours too, from before the exec.
func followPeak(cmd *exec.Cmd) <-chan int64 {
	result := make(chan int64, 1)
	go func() {
		for peak := int64(0); ; time.Sleep(50 * time.Millisecond) {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
			_, rest, _ := strings.Cut(string(status), "VmHWM:")
			if _, err := fmt.Sscan(rest, &peak); err != nil {
				result <- peak
				return
			}
		}
	}()
	return result
}
