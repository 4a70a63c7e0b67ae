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
	"path/filepath"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/netlab"
)

const (
	fileSize = 256 << 20
	inRAM    = "/dev/shm"
	onDisk   = "" // the directory for temporary files
)

// A lab is the figures so far, and the place of the part being measured.
type lab struct {
	lines   []line
	facts   []fact
	remarks []string

	dir       string
	size      int64             // of in/file
	want      [sha256.Size]byte // likewise
	lan       *netlab.LAN
	lack      error // why there is no LAN
	receivers int
	loss      float64
}

func (l *lab) add(figure line) {
	log.Printf("%s: %s; %s: %s", figure.work, figure.ours, figure.peer, figure.theirs)
	l.lines = append(l.lines, figure)
}

func (l *lab) note(work string, m measure, r runs) {
	log.Printf("%s: %s", work, m.describe(r))
	l.facts = append(l.facts, fact{work: work, figure: m.describe(r), rounds: r.rounds()})
}

func (l *lab) path(name string) string { return filepath.Join(l.dir, name) }

// setUp makes a directory with in/, and a LAN if there are to be receivers.
func (l *lab) setUp(parent string, receivers int) (err error) {
	if l.dir, err = os.MkdirTemp(parent, "par3cast-"); err != nil {
		return err
	}
	if err := os.Mkdir(l.path("in"), 0o700); err != nil {
		return err
	}
	l.receivers = receivers
	l.loss = 0
	l.lack = netlab.Available()
	if l.lack == nil && receivers > 0 {
		l.lan, err = netlab.New(1+receivers, 1500)
	}
	return err
}

func (l *lab) clear() (err error) {
	if l.lan != nil {
		err = l.lan.Close()
	}
	dir := l.dir
	l.dir = ""
	l.lan = nil
	return errors.Join(err, os.RemoveAll(dir))
}

// makeFile writes in/file.
func (l *lab) makeFile(size int64) error {
	f, err := os.Create(l.path("in/file"))
	if err != nil {
		return err
	}
	l.size = size
	hash := sha256.New()
	_, err = io.CopyN(io.MultiWriter(f, hash), rand.NewChaCha8([32]byte{}), size)
	hash.Sum(l.want[:0])
	return errors.Join(err, f.Sync(), f.Close())
}

// check returns errSpoiled unless a file is a copy of in/file.
func (l *lab) check(name string) error {
	f, err := os.Open(l.path(name))
	if err != nil {
		return errSpoiled
	}
	defer f.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, f); err != nil || [sha256.Size]byte(hash.Sum(nil)) == l.want {
		return err
	}
	return errSpoiled
}

// renew leaves an empty directory.
func (l *lab) renew(dir string) error {
	if err := os.RemoveAll(l.path(dir)); err != nil {
		return err
	}
	return os.Mkdir(l.path(dir), 0o700)
}

// needs fails for command lines whose program is not installed.
func needs(lines ...string) error {
	for _, line := range lines {
		program, _, _ := strings.Cut(line, " ")
		if _, err := exec.LookPath(program); err != nil {
			return missingError{fmt.Errorf("%s was not found", program)}
		}
	}
	return nil
}

// local is the host of a command that needs no LAN.
const local = -1

func (l *lab) command(ctx context.Context, host int, dir, line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	if host != local {
		cmd = l.lan.Command(ctx, host, words[0], words[1:]...)
	}
	cmd.Dir = l.path(dir)
	return cmd
}

// shell runs a script in in/.
func (l *lab) shell(ctx context.Context, script string) error {
	cmd := exec.CommandContext(ctx, "bash", "-o", "pipefail", "-c", script)
	cmd.Dir = l.path("in")
	if said, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", script, err, said)
	}
	return nil
}

// poll returns the time at which a condition first held.
func poll(ctx context.Context, holds func() bool) (time.Time, error) {
	for ; !holds(); time.Sleep(2 * time.Millisecond) {
		if ctx.Err() != nil {
			return time.Time{}, errSpoiled
		}
	}
	return time.Now(), nil
}
