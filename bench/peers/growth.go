package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// measureGrowth sends 1 GiB and then 10 GiB from disk to disk, through 1% loss. The
// receiver may ask for more, since nothing else holds the sender to its disk's pace.
func (l *lab) measureGrowth(ctx context.Context) error {
	for _, gib := range []int64{1, 10} {
		if err := l.grow(ctx, gib); err != nil {
			return err
		}
		if err := l.clear(); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) grow(ctx context.Context, gib int64) error {
	size := gib << 30
	if err := l.setUpTransfers(onDisk, 1, size, 0.01); err != nil {
		return err
	}
	ours := ourConfirmed(1, "--redundancy 7% --rate max")
	ours.limit = time.Duration(gib) * time.Minute
	all, err := alternate(func() (cost, error) {
		if err := uncache(l.path("in/file")); err != nil {
			return cost{}, err
		}
		return l.transfer(ctx, ours)()
	})
	if err != nil {
		return err
	}
	note := func(what string, m measure) {
		l.note(fmt.Sprintf("%d GiB from disk to disk: %s", gib, what), m, all[0])
	}
	note("time a GiB", measure{unit: " s", of: func(c cost) float64 { return c.wall.Seconds() / float64(gib) }})
	note("until the first Data packets", measure{unit: " ms", of: func(c cost) float64 { return c.untilData.Seconds() * 1000 }})
	note("bytes read for each byte sent", senderReads(size))
	note("bytes read for each byte received", receiverReads(size))
	note("the sender's peak memory", measure{unit: " MiB", of: func(c cost) float64 { return float64(c.sender.peak >> 20) }})
	note("the receiver's peak memory", measure{unit: " MiB", of: func(c cost) float64 { return float64(c.receivers.peak >> 20) }})
	return nil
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
