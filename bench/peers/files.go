package main

import (
	"cmp"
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
	const rounds, directories, filesEach = 3, 100, 1000
	if err := l.setUp(onDisk, 0); err != nil {
		return err
	}
	source, content := rand.NewChaCha8([32]byte{}), make([]byte, 4000)
	for i := range directories * filesEach {
		dir := l.path(fmt.Sprint("in/tree/", i/filesEach))
		_, _ = source.Read(content)
		if err := cmp.Or(os.MkdirAll(dir, 0o755), os.WriteFile(fmt.Sprint(dir, "/file-", i), content[:1000+source.Uint64()%3001], 0o644)); err != nil {
			return err
		}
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
	all, err := alternate(rounds, run(func(out string) error { return l.sendTree(ctx, out) }), run(func(out string) error {
		return cmp.Or(needs("tar", "sync"), exec.CommandContext(ctx, "sh", "-c", `tar -C "$0" -cf - tree | tar -C "$1" -xf - && sync -f "$1"`, l.path("in"), l.path(out)).Run())
	}))
	if err == nil {
		l.add(compare("100,000 small files", "tar", 0.5, seconds, all...))
	}
	return err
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
	if err = l.command(ctx, local, "in", "par3send tree --rate max --to "+url).Run(); err != nil {
		stop()
	}
	if errors.Join(err, receiver.Wait()) != nil {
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
	if receiver.Stderr = log; receiver.Start() != nil {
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
