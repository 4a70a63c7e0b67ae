package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// measureShrinking counts the bytes of jobs that need not send all of their files. A peer makes
// a file, which par3send then carries with the same protection.
func (l *lab) measureShrinking(ctx context.Context) error {
	if err := l.setUp(onDisk, 1); err != nil {
		return err
	}
	if lack := cmp.Or(l.lack, needs("go", "tar", "zstd", "rsync", "mkfs.ext4")); lack != nil {
		l.remarks = append(l.remarks, fmt.Sprintf("Compression and mirrors were not measured: %v.", lack))
		return nil
	}
	if err := l.renew(outDir(1)); err != nil {
		return err
	}
	if err := l.shell(ctx, `cp -RL "$(go env GOROOT)/src" tree && chmod -R u+w tree`); err != nil {
		return err
	}
	if err := l.compareBytes(ctx, "Go's sources, compressed", "tar and zstd -3", "tree --compress", "tar -c tree | zstd -3 >made"); err != nil {
		return err
	}

	if err := l.mirrorFirstNight(ctx); err != nil {
		return err
	}
	if err := changeTree(l.path("in/tree")); err != nil {
		return err
	}
	const batch = "rsync -az --delete --only-write-batch=made tree/ ../shadow/"
	if err := l.compareBytes(ctx, "A night's change to a mirror", "an rsync batch", "tree --mirror ../state", batch); err != nil {
		return err
	}

	if err := l.shell(ctx, `rm -r tree ../out1/tree && mkdir tree && mkfs.ext4 -q -d "$(go env GOROOT)" tree/image 4g`); err != nil {
		return err
	}
	return l.compareBytes(ctx, "A 4 GiB image, mostly unused", "zstd -1", "tree --compress", "zstd -1 <tree/image >made")
}

// compareBytes takes our arguments, which send in/tree, and the peer's script, which writes in/made.
func (l *lab) compareBytes(ctx context.Context, work, peer, arguments, script string) error {
	all, err := once(
		func() (cost, error) {
			c, err := l.carry(ctx, arguments)
			if err == nil && testtree.DiffContent(l.path("in/tree"), l.path("out1/tree")) != nil {
				err = errSpoiled
			}
			return c, err
		},
		func() (cost, error) {
			if err := l.shell(ctx, "rm -f ../out1/made && "+script); err != nil {
				return cost{}, err
			}
			return l.carry(ctx, "made")
		},
	)
	if err == nil {
		l.add(compare(work, peer, wireMegabytes, all[0], all[1]))
	}
	return err
}

// carry sends to a receiver that keeps what it has.
func (l *lab) carry(ctx context.Context, arguments string) (c cost, err error) {
	if err := l.prepareLAN(); err != nil {
		return c, err
	}
	ctx, stop := context.WithTimeout(ctx, 3*time.Minute)
	defer stop()
	if _, err := runTogether([]*exec.Cmd{
		l.script(ctx, 1, outDir(1), "exec "+ourReceiver+" --mirror"),
		l.script(ctx, 0, "in", "sleep 0.5 && exec par3send --to "+group+" "+arguments),
	}); err != nil {
		return c, err
	}
	c.wire, _, err = l.lan.Sent()
	return c, err
}

const largeFile, largeSize = "large", 64 << 20

// mirrorFirstNight adds a large file to the tree, and gives the receiver and rsync their copies.
func (l *lab) mirrorFirstNight(ctx context.Context) error {
	if err := overwrite(l.path("in/tree/"+largeFile), 0, largeSize, rand.NewChaCha8([32]byte{})); err != nil {
		return err
	}
	if err := l.shell(ctx, "rm -r ../out1/tree && cp -a tree ../shadow"); err != nil {
		return err
	}
	_, err := l.carry(ctx, "tree --mirror ../state")
	return err
}

// changeTree edits, deletes and renames some source files, and writes into the large one.
func changeTree(dir string) error {
	const edited, deleted, renamed, writes, writeSize = 115, 20, 20, 10, 4096
	names, err := filepath.Glob(dir + "/*/*/*.go")
	if err != nil || len(names) < edited+deleted+renamed {
		return errors.Join(errors.New("too few source files to change"), err)
	}
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	for _, name := range names[:edited] {
		err = errors.Join(err, insertLine(name))
	}
	for _, name := range names[edited:][:deleted] {
		err = errors.Join(err, os.Remove(name))
	}
	for _, name := range names[edited+deleted:][:renamed] {
		err = errors.Join(err, os.Rename(name, name+".old"))
	}
	for range writes {
		err = errors.Join(err, overwrite(filepath.Join(dir, largeFile), random.Int64N(largeSize-writeSize), writeSize, source))
	}
	return err
}

func insertLine(name string) error {
	text, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	middle := len(text) / 2
	return os.WriteFile(name, fmt.Appendf(nil, "%s// This line is new.\n%s", text[:middle], text[middle:]), 0o600)
}
