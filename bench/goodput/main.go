// Goodput sends a file one way across a private LAN with par3cast and with
// udpcast, in turn, and prints the ratio of their speeds.
//
// Usage: goodput DIR, where DIR holds par3send and par3recv.
package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/netlab"
)

const (
	fileSize = 256 << 20
	rounds   = 5
	runLimit = 40 * time.Second
)

// A tool is two command lines. They run in a directory that has in/file and out/.
type tool struct{ name, receive, send string }

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: goodput DIR")
	}
	_, peer := exec.LookPath("udp-sender")
	if err := errors.Join(netlab.Available(), peer); err != nil {
		fmt.Printf("One-way goodput: not measured: %v\n", err)
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1])
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, bin string) (err error) {
	if bin, err = filepath.Abs(bin); err == nil {
		err = os.Setenv("PATH", bin+string(filepath.ListSeparator)+os.Getenv("PATH"))
	}
	if err != nil {
		return err
	}
	l := new(lab)
	if l.dir, err = os.MkdirTemp("/dev/shm", "par3cast-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(l.dir)) }()
	if l.LAN, err = netlab.New(2, 1500); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	if err := l.makeFile(); err != nil {
		return err
	}

	tools := []tool{
		{"par3cast", "par3recv --listen udp://239.77.0.1:7700 --out out --once", "par3send in/file --to udp://239.77.0.1:7700 --redundancy 7% --rate max"},
		{"udpcast", "udp-receiver --file out/file --nokbd --rcvbuf 4194304 --no-progress",
			"udp-sender --file in/file --async --fec 8x9/128 --max-bitrate 2000m --nokbd --autostart 1 --rexmit-hello-interval 20 --no-progress"},
	}
	fmt.Printf("One-way goodput: %d MiB in RAM, 7%% redundancy, from the sender's start to the receiver's exit, median of %d\n", fileSize>>20, rounds)
	for _, loss := range []float64{0, 0.01} {
		if err := l.compare(ctx, loss, tools); err != nil {
			return err
		}
	}
	return nil
}

type lab struct {
	*netlab.LAN
	dir  string
	want [sha256.Size]byte
}

func (l *lab) makeFile() error {
	data := make([]byte, fileSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	l.want = sha256.Sum256(data)
	return errors.Join(os.Mkdir(filepath.Join(l.dir, "in"), 0o700), os.WriteFile(filepath.Join(l.dir, "in/file"), data, 0o600))
}

// A result is one transfer that arrived intact.
type result struct{ goodput, cpu float64 } // in Mbit/s, and in seconds a GiB

func (l *lab) compare(ctx context.Context, loss float64, tools []tool) error {
	if err := l.SetLoss(loss); err != nil {
		return err
	}
	results := make([][]result, len(tools))
	for range rounds {
		for i, t := range tools {
			r, intact, err := l.transfer(ctx, t)
			if err = errors.Join(err, ctx.Err()); err != nil {
				return err
			} else if intact {
				results[i] = append(results[i], r)
			}
		}
	}
	var medians []result
	for i, t := range tools {
		if len(results[i]) == 0 {
			fmt.Printf("  %g%% loss  %-9s none of %d intact\n", 100*loss, t.name, rounds)
			return nil
		}
		slices.SortFunc(results[i], func(a, b result) int { return int(a.goodput - b.goodput) })
		m := results[i][len(results[i])/2]
		medians = append(medians, m)
		fmt.Printf("  %g%% loss  %-9s %5.0f Mbit/s  %5.1f CPU s/GiB  %d of %d intact\n", 100*loss, t.name, m.goodput, m.cpu, len(results[i]), rounds)
	}
	fmt.Printf("  %g%% loss  ratio     %5.2f         %5.2f\n", 100*loss, medians[0].goodput/medians[1].goodput, medians[0].cpu/medians[1].cpu)
	return nil
}

func (l *lab) transfer(ctx context.Context, t tool) (r result, intact bool, err error) {
	out := filepath.Join(l.dir, "out")
	if err := errors.Join(os.RemoveAll(out), os.Mkdir(out, 0o700)); err != nil {
		return r, false, err
	}
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	command := func(host int, line string) *exec.Cmd {
		words := strings.Fields(line)
		cmd := l.Command(ctx, host, words[0], words[1:]...)
		cmd.Dir = l.dir
		return cmd
	}
	receiver, sender := command(1, t.receive), command(0, t.send)
	if err := receiver.Start(); err != nil {
		return r, false, err
	}
	time.Sleep(time.Second / 2)
	start := time.Now()
	if err := sender.Start(); err != nil {
		cancel()
		return r, false, errors.Join(err, receiver.Wait())
	}
	failed := receiver.Wait() != nil
	r.goodput = fileSize * 8 / 1e6 / time.Since(start).Seconds()
	if sender.Wait() != nil || failed {
		return r, false, nil
	}
	for _, state := range []*os.ProcessState{sender.ProcessState, receiver.ProcessState} {
		r.cpu += (state.UserTime() + state.SystemTime()).Seconds() * (1 << 30) / fileSize
	}
	f, err := os.Open(filepath.Join(out, "file"))
	if err != nil {
		return r, false, err
	}
	defer f.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, f)
	return r, [sha256.Size]byte(hash.Sum(nil)) == l.want, err
}
