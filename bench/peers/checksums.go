package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"

	"github.com/par3cast/par3cast/internal/fingerprint"
)

// measureChecksums hashes a batch of Data packets in lanes, and one at a time
// with the libraries.
func (l *lab) measureChecksums(context.Context) error {
	const packets, hashed = 2048, 1376
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	data := make([]byte, packets*hashed)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	messages := slices.Collect(slices.Chunk(data, hashed))
	for _, hash := range []struct {
		name   string
		family fingerprint.Family
	}{{"BLAKE3", fingerprint.BLAKE3}, {"KangarooTwelve", fingerprint.K12}} {
		ours := make([]fingerprint.Sum, packets)
		theirs := make([]fingerprint.Sum, packets)
		all, err := alternate(timedOften(func() error {
			hash.family.SumEach(ours, messages)
			return nil
		}), timedOften(func() error {
			for i, message := range messages {
				theirs[i] = hash.family.Sum(message)
			}
			return nil
		}))
		if err != nil || !slices.Equal(ours, theirs) {
			return fmt.Errorf("%s: %w", hash.name, errSpoiled)
		}
		l.add(compare("Packet checksums, "+hash.name, "its library", megabytes(len(data)), all[0], all[1]))
	}
	return nil
}
