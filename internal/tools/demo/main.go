// Demo sends a generated tree from par3send to par3recv over loopback, with loss
// and an outage, and compares what arrives.
//
// Usage: demo DIR, where DIR holds the two commands.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/internal/units"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: demo DIR")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal("demo: ", err)
	}
}

// An event has the fields of the receiver's events that the demo shows.
type event struct {
	Event, URL               string
	Files, Blocks, Datagrams int64
	LinkLosses               int64 `json:"link_losses"`
	BlocksRepaired           int64 `json:"blocks_repaired"`
}

func run(bin string) (err error) {
	dir, err := os.MkdirTemp("", "par3cast-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	tree := testtree.Small(500)
	tree["image.iso"] = testtree.File(1, 24<<20)
	if err := testtree.Write(filepath.Join(dir, "photos"), tree); err != nil {
		return err
	}
	bin, err = filepath.Abs(bin)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	command := func(line string) *exec.Cmd {
		fmt.Println("$", line)
		words := strings.Fields(line)
		cmd := exec.CommandContext(ctx, filepath.Join(bin, words[0]), words[1:]...)
		cmd.Dir = dir
		return cmd
	}

	result, err := transfer(command)
	if err != nil {
		return err
	}
	if err := testtree.Diff(tree, os.DirFS(filepath.Join(dir, "inbox", "photos"))); err != nil {
		return err
	}
	fmt.Printf("\nLost      %d of %s, with no way to ask again\n", result.LinkLosses, units.Count(result.Datagrams, "datagram"))
	fmt.Printf("Repaired  %d of %s, from Recovery packets\n", result.BlocksRepaired, units.Count(result.Blocks, "block"))
	fmt.Printf("Verified  %s; content, names, modes and times match the originals\n", units.Count(result.Files, "file"))
	return nil
}

// transfer returns the receiver's last event.
func transfer(command func(line string) *exec.Cmd) (last event, err error) {
	receiver := command("par3recv --listen udp://127.0.0.1:0 --out inbox --once --timeout 10s --json")
	var said strings.Builder
	receiver.Stderr = &said
	events, err := receiver.StdoutPipe()
	if err != nil {
		return last, err
	}
	if err := receiver.Start(); err != nil {
		return last, err
	}
	var sender *exec.Cmd
	decoder := json.NewDecoder(events)
	for decoder.Decode(&last) == nil {
		if last.Event == "listening" {
			sender = command("par3send photos --to " + last.URL + " --impair loss=5%,outage=200ms@1s,seed=1")
			sender.Stderr = os.Stderr
			err = sender.Start()
		}
	}
	if sender != nil && err == nil {
		err = sender.Wait()
	}
	err = errors.Join(err, receiver.Wait())
	fmt.Fprint(os.Stderr, said.String())
	return last, err
}
