// Package hook runs a user's command after each transfer.
//
// The command is a line for the shell, and is never changed: the facts, which are
// a stranger's words, reach it only as environment variables.
package hook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// A Runner runs the command for one transfer after another, beside reception.
type Runner struct {
	Command   string
	Out, Save string // the receiver's directories

	// OnOutput gets each line that a command prints, with its end. It must not wait,
	// or the command would. Both are called from several goroutines.
	OnOutput  func(line string)
	OnWarning func(message string)

	refused  []packetio.SetID // the latest that have placed files
	gathered map[packetio.SetID]*job
	queue    chan *job
	done     chan struct{}
	kill     context.CancelFunc
}

// A job is what is known of one transfer.
type job struct {
	wasRefused  bool
	name, saved string
	version     string // of a mirror
	paths       []string
	facts       []string // the variables, without their prefix
}

const (
	mostWaiting = 10_000
	// stopGrace is how long the commands may go on after a signal, and killGrace
	// how long one has to end when it is told to.
	stopGrace = 5 * time.Second
	killGrace = time.Second
)

// Start must come before Note.
func (r *Runner) Start() {
	ctx, kill := context.WithCancel(context.Background())
	r.kill = kill
	r.gathered = map[packetio.SetID]*job{}
	r.queue = make(chan *job, mostWaiting)
	r.done = make(chan struct{})
	go r.runAll(ctx)
}

func (r *Runner) runAll(ctx context.Context) {
	defer close(r.done)
	for j := range r.queue {
		if ctx.Err() != nil {
			r.OnWarning(fmt.Sprintf("stopped before the command was run for %q and %d later transfers", j.name, len(r.queue)))
			return
		}
		if err := r.run(ctx, j); err != nil {
			r.OnWarning(fmt.Sprintf("the command for %q failed: %v", j.name, err))
		}
	}
}

func (r *Runner) jobOf(set packetio.SetID) *job {
	if r.gathered[set] == nil {
		r.gathered[set] = new(job)
	}
	return r.gathered[set]
}

// Note takes an event, and never waits.
func (r *Runner) Note(e transport.Event) {
	switch e := e.(type) {
	case transport.File:
		j := r.jobOf(e.Set)
		if j.wasRefused { // it is being delivered again, from its first file
			*j = job{saved: j.saved}
		}
		j.paths = append(j.paths, inside(r.Out, e.Path))
	case transport.Saved:
		if len(r.gathered) >= mostWaiting { // a pipe's pieces are saved, but have no end of their own
			maps.DeleteFunc(r.gathered, func(_ packetio.SetID, j *job) bool { return j.paths == nil })
		}
		r.jobOf(e.Set).saved = inside(r.Save, e.Path)
	case transport.Mirrored:
		r.jobOf(e.Set).version = e.Version
	case transport.Behind:
		r.jobOf(e.Set).version = e.Version
	case transport.Complete:
		r.enqueue(e.Set, e.Name, "STATUS=complete", fmt.Sprint("BYTES=", e.Bytes), fmt.Sprint("BLOCKS_REPAIRED=", e.BlocksRepaired))
	case transport.Incomplete:
		r.enqueue(e.Set, e.Name, "STATUS=incomplete", fmt.Sprint("BLOCKS_MISSING=", e.BlocksMissing), "TICKET="+e.Ticket)
	case transport.Refused:
		r.noteRefusal(e.Set)
	}
}

// noteRefusal keeps the files of a transfer that may yet be completed without their being placed again.
func (r *Runner) noteRefusal(set packetio.SetID) {
	const mostRefused = 100
	j := r.gathered[set]
	if j == nil || j.paths == nil {
		delete(r.gathered, set)
		return
	}
	j.wasRefused = true
	r.refused = append(r.refused, set)
	if len(r.refused) > mostRefused {
		if oldest := r.gathered[r.refused[0]]; oldest != nil && oldest.wasRefused {
			delete(r.gathered, r.refused[0])
		}
		r.refused = r.refused[1:]
	}
}

// inside returns an absolute path, which no command takes for an option.
func inside(dir, name string) string {
	if dir == "" {
		return ""
	}
	abs, _ := filepath.Abs(filepath.Join(dir, filepath.FromSlash(name))) // a directory that was opened has one
	return abs
}

func (r *Runner) enqueue(set packetio.SetID, name string, facts ...string) {
	j := r.jobOf(set)
	delete(r.gathered, set)
	j.name = name
	j.facts = append(j.facts, facts...)
	j.facts = append(j.facts,
		"SET="+set.String(),
		"NAME="+name,
		fmt.Sprint("FILES=", len(j.paths)),
		"OUT="+inside(r.Out, ""),
		"SAVED="+j.saved)
	if j.version != "" {
		j.facts = append(j.facts, "VERSION="+j.version)
	}
	if len(j.paths) == 1 {
		j.facts = append(j.facts, "FILE="+j.paths[0])
	}
	select {
	case r.queue <- j:
	default:
		r.OnWarning(fmt.Sprintf("the command is not run for %q: %d transfers are waiting for it", name, mostWaiting))
	}
}

func (r *Runner) run(ctx context.Context, j *job) error {
	list, err := os.CreateTemp("", "par3cast-")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(list.Name()) }() // the command may have done it
	_, err = io.WriteString(list, strings.Join(append(j.paths, ""), "\x00"))
	if err := errors.Join(err, list.Close()); err != nil {
		return err
	}
	output, err := startRelay(r.OnOutput)
	if err != nil {
		return err
	}
	defer output.finish()
	cmd := shell(ctx, r.Command)
	cmd.Stdout = output.pipe
	cmd.Stderr = output.pipe
	cmd.WaitDelay = killGrace
	cmd.Env = os.Environ()
	for _, fact := range append(j.facts, "FILE_LIST="+list.Name()) {
		cmd.Env = append(cmd.Env, "PAR3CAST_"+strings.ReplaceAll(fact, "\x00", "\ufffd"))
	}
	return cmd.Run()
}

// Finish waits for the commands still to run, but for only a moment after ctx ends.
func (r *Runner) Finish(ctx context.Context) {
	defer r.kill()
	close(r.queue)
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, r.kill) })
	defer stop()
	<-r.done
}
