package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// measureSmallFiles counts the whole of both commands, from the sender's start.
func (l *lab) measureSmallFiles(ctx context.Context) error {
	if err := l.setUp(onDisk, 0); err != nil {
		return err
	}
	if err := l.makeTree(); err != nil {
		return err
	}
	// Each run has a new directory: ext4 is slow to reuse the inodes of files just deleted.
	copies := 0
	run := func(work func(out string) error) contender {
		return func() (cost, error) {
			copies++
			if err := l.renew(outDir(copies)); err != nil {
				return cost{}, err
			}
			syscall.Sync()
			c, err := timed(func() error { return work(outDir(copies)) })()
			if err == nil && testtree.Diff(os.DirFS(l.path("in")), os.DirFS(l.path(outDir(copies)))) != nil {
				err = errSpoiled
			}
			return c, err
		}
	}
	all, err := alternate(
		run(func(out string) error { return l.sendTree(ctx, out) }),
		run(func(out string) error { return l.tarTree(ctx, out) }),
	)
	if err != nil {
		return err
	}
	l.add(compare("100,000 small files", "tar", seconds, all[0], all[1]))
	return nil
}

// makeTree writes in/tree.
func (l *lab) makeTree() error {
	const directories, filesEach = 100, 1000
	const smallest, largest = 1000, 4000
	source := rand.NewChaCha8([32]byte{})
	content := make([]byte, largest)
	for i := range directories * filesEach {
		dir := l.path(fmt.Sprint("in/tree/", i/filesEach))
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
		_, _ = source.Read(content)
		size := smallest + source.Uint64()%(largest-smallest+1)
		if err := os.WriteFile(fmt.Sprint(dir, "/file-", i), content[:size], 0o644); err != nil {
			return err
		}
	}
	return nil
}

// tarTree copies through a pipe, and syncs as a receiver does.
func (l *lab) tarTree(ctx context.Context, out string) error {
	if err := needs("tar", "sync"); err != nil {
		return err
	}
	const script = `tar -C "$0" -cf - tree | tar -C "$1" -xf - && sync -f "$1"`
	return exec.CommandContext(ctx, "sh", "-c", script, l.path("in"), l.path(out)).Run()
}

// sendTree sends over loopback, with the default protection.
func (l *lab) sendTree(ctx context.Context, out string) error {
	ctx, stop := context.WithTimeout(ctx, 5*time.Minute)
	defer stop()
	receiver := l.command(ctx, local, out, "par3recv --listen udp://127.0.0.1:0 --out . --once")
	url, err := startListening(receiver)
	if err != nil {
		return err
	}
	sendErr := l.command(ctx, local, "in", "par3send tree --rate max --to "+url).Run()
	if sendErr != nil {
		stop()
	}
	if err := receiver.Wait(); err != nil || sendErr != nil {
		return errSpoiled
	}
	return nil
}

// startListening starts par3recv, and returns the URL that it reports first.
func startListening(receiver *exec.Cmd) (url string, err error) {
	log, err := os.CreateTemp("", "par3cast-")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, log.Close(), os.Remove(log.Name())) }()
	receiver.Stderr = log
	if err := receiver.Start(); err != nil {
		return "", missingError{errors.New("par3recv does not start")}
	}
	ctx, stop := context.WithTimeout(context.Background(), runLimit)
	defer stop()
	_, err = poll(ctx, func() bool {
		text, _ := os.ReadFile(log.Name())
		n, _ := fmt.Sscanf(string(text), "par3recv: listening on %s", &url)
		return n == 1
	})
	return url, err
}
