package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"syscall"
	"time"
)

const (
	imageSize = 768 << 20
	machines  = 3
)

// An imager is two shell scripts. Each receiver writes onto the "file" in its directory.
type imager struct {
	programs      []string
	receive, send string
}

var (
	ourImager = imager{
		receive: "exec par3recv --listen " + group + " --image file --feedback",
		send:    "exec par3send --image file --to " + group + " --confirm 3",
	}
	// It syncs the target as we do, and verifies nothing.
	udpcastImager = imager{
		programs: []string{"zstd", "udp-sender", "udp-receiver", "dd"},
		receive:  "udp-receiver --nokbd --rcvbuf 4194304 --no-progress | zstd -d | dd of=file bs=1M conv=notrunc,fsync",
		send: "zstd -1 < file | udp-sender --nokbd --nopointopoint --full-duplex --max-bitrate 95m" +
			" --rexmit-hello-interval 200 --min-receivers 3 --no-progress",
	}
)

// measureImaging images three machines behind ports of 100 Mbit/s, and then again after a small change.
func (l *lab) measureImaging(ctx context.Context) error {
	if err := l.setUp(onDisk, machines); err != nil {
		return err
	}
	if lack := cmp.Or(l.lack, needs("mkfs.ext4", "zstd", "go", "tc")); lack != nil {
		l.remarks = append(l.remarks, fmt.Sprintf("Imaging was not measured: %v.", lack))
		return nil
	}
	for host := 1; host <= machines; host++ {
		if err := l.lan.SetRate(host, 100); err != nil {
			return err
		}
	}
	l.loss = 0.02
	if err := l.shell(ctx, fmt.Sprintf(`mkfs.ext4 -q -d "$(go env GOROOT)" file %dk`, imageSize>>10)); err != nil {
		return err
	}
	if err := l.noteSource(); err != nil {
		return err
	}

	var contenders []contender
	random := rand.NewChaCha8([32]byte{1})
	for _, tool := range []imager{ourImager, udpcastImager} {
		contenders = append(contenders,
			func() (cost, error) { return l.image(ctx, tool, func() error { return l.scrambleTargets(random) }) },
			func() (cost, error) { return l.image(ctx, tool, func() error { return l.changeImage(random) }) },
		)
	}
	all, err := alternate(contenders...)
	if err != nil {
		return err
	}
	const peer = "zstd and udpcast"
	l.add(compare("Imaging 3 machines, 2% loss: time", peer, seconds, all[0], all[2]))
	l.add(compare("Imaging 3 machines, 2% loss: bytes", peer, wireMegabytes, all[0], all[2]))
	l.add(compare("Imaging again, 1 MiB changed: time", peer, seconds, all[1], all[3]))
	l.add(compare("Imaging again, 1 MiB changed: bytes", peer, wireMegabytes, all[1], all[3]))
	return nil
}

// noteSource takes in/file for what the receivers must get.
func (l *lab) noteSource() error {
	f, err := os.Open(l.path("in/file"))
	if err != nil {
		return err
	}
	defer f.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, f)
	hash.Sum(l.want[:0])
	return err
}

func (l *lab) scrambleTargets(random io.Reader) error {
	for host := 1; host <= machines; host++ {
		if err := os.MkdirAll(l.path(outDir(host)), 0o700); err != nil {
			return err
		}
		if err := overwrite(l.path(outDir(host)+"/file"), 0, imageSize, random); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) changeImage(random io.Reader) error {
	const at, length = 100<<20 + 4096, 1 << 20
	if err := overwrite(l.path("in/file"), at, length, random); err != nil {
		return err
	}
	return l.noteSource()
}

func overwrite(name string, offset, length int64, with io.Reader) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = io.CopyN(io.NewOffsetWriter(f, offset), with, length)
	return errors.Join(err, f.Close())
}

// image counts from the start of the receivers until all commands have ended.
func (l *lab) image(ctx context.Context, tool imager, prepare func() error) (c cost, err error) {
	if err := l.prepareLAN(tool.programs...); err != nil {
		return c, err
	}
	if err := prepare(); err != nil {
		return c, err
	}
	syscall.Sync()
	ctx, stop := context.WithTimeout(ctx, 3*time.Minute)
	defer stop()

	commands := []*exec.Cmd{l.script(ctx, 0, "in", tool.send)}
	for host := 1; host <= machines; host++ {
		commands = append(commands, l.script(ctx, host, outDir(host), tool.receive))
	}
	if c.wall, err = runTogether(commands); err != nil {
		return c, err
	}
	for host := 1; host <= machines; host++ {
		if err := l.check(outDir(host) + "/file"); err != nil {
			return c, err
		}
	}
	c.wire, _, err = l.lan.Sent()
	return c, err
}

// script prepares a pipeline, all of which ends with ctx.
func (l *lab) script(ctx context.Context, host int, dir, script string) *exec.Cmd {
	cmd := l.lan.Command(ctx, host, "bash", "-o", "pipefail", "-c", script)
	cmd.Dir = l.path(dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

func runTogether(commands []*exec.Cmd) (took time.Duration, err error) {
	start := time.Now()
	results := make(chan error)
	for _, cmd := range commands {
		go func() { results <- cmd.Run() }()
	}
	for range commands {
		if <-results != nil {
			err = errSpoiled
		}
	}
	return time.Since(start), err
}
