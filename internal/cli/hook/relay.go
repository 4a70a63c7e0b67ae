package hook

import (
	"bufio"
	"errors"
	"os"
	"strings"
	"time"
)

const (
	// longestLine is where output without a line's end is cut into lines.
	longestLine = 64 << 10
	// relayGrace is the time to read what a command that has ended left in its pipe.
	relayGrace = 500 * time.Millisecond
)

// A relay reads a command's output as fast as it comes, so that the command does
// not wait for whoever reads ours.
type relay struct {
	pipe *os.File // for the command to write to
	done chan struct{}
}

func startRelay(onLine func(string)) (relay, error) {
	reading, writing, err := os.Pipe()
	if err != nil {
		return relay{}, err
	}
	r := relay{pipe: writing, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		defer reading.Close()
		lines := bufio.NewReaderSize(reading, longestLine)
		for {
			line, err := lines.ReadSlice('\n')
			if len(line) > 0 {
				onLine(strings.TrimSuffix(string(line), "\n") + "\n")
			}
			if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
				return
			}
		}
	}()
	return r, nil
}

// finish waits for the rest of the output. If the command has left a program in
// the background, the relay goes on for that, and nobody waits.
func (r relay) finish() {
	_ = r.pipe.Close() // we wrote nothing
	select {
	case <-r.done:
	case <-time.After(relayGrace):
	}
}
