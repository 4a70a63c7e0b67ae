package par3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/packetio"
)

// ErrIncomplete reports that more packets are needed.
var ErrIncomplete = errors.New("too few packets")

// A Decoder rebuilds one set from its packets. The zero value is ready to use.
type Decoder struct {
	packets []packetio.Packet
	known   map[packetio.Ref]bool
	gauge   gauge
}

// Add keeps a copy of a packet, unless it has that one. Packets may come in any order.
func (d *Decoder) Add(p packetio.Packet) {
	if d.known[p.Ref()] {
		return
	}
	if d.known == nil {
		d.known = map[packetio.Ref]bool{}
	}
	d.known[p.Ref()] = true
	p = p.Clone()
	d.packets = append(d.packets, p)
	d.gauge.note(p)
}

// Enough reports whether Decode has the packets that it needs, and so will not fail with
// [ErrIncomplete]. It may be called after each Add: it is quick until the answer may have changed.
func (d *Decoder) Enough() bool {
	if d.gauge.isWorthATry() {
		_, _, err := d.solve(context.Background())
		d.gauge.noteTry(err)
	}
	return d.gauge.hasEnough
}

// An Entry is a file, a directory or a symbolic link of a set.
type Entry struct {
	// Path has slashes, and passes [fs.ValidPath] if it is UTF-8.
	Path    string
	Mode    fs.FileMode // the type, and the permissions if the set has them
	ModTime time.Time   // zero if the set has none
	Size    int64
	Target  string // of a link; it may lead anywhere

	// Content reads a regular file, once. It has been verified.
	Content io.Reader
}

// Decode returns the entries of the first set that was added, each directory
// before its content. After [ErrIncomplete], add more packets and call it again.
func (d *Decoder) Decode(ctx context.Context) ([]Entry, error) {
	tree, blocks, err := d.solve(ctx)
	if err != nil {
		return nil, err
	}
	return entries(ctx, tree, blocks)
}

// A shortError is an ErrIncomplete for a set whose index is whole.
type shortError struct{ blocks int64 }

func (e shortError) Unwrap() error { return ErrIncomplete }
func (e shortError) Error() string {
	return fmt.Sprintf("%v: %d more blocks are needed", ErrIncomplete, e.blocks)
}

func (d *Decoder) solve(ctx context.Context) (_ *inputset.Tree, blocks io.ReaderAt, _ error) {
	surveyed, err := survey.New(d.replay)
	if err != nil {
		return nil, nil, err
	}
	sets := surveyed.Sets()
	if len(sets) == 0 {
		return nil, nil, fmt.Errorf("%w: none describes a set", ErrIncomplete)
	}
	set, err := surveyed.Open(ctx, sets[0], budget)
	if errors.Is(err, inputset.ErrIncomplete) {
		return nil, nil, fmt.Errorf("%w: %w", ErrIncomplete, err)
	}
	if err != nil {
		return nil, nil, err
	}
	inMemory := func() (codec.Store, error) { return new(codec.Memory), nil }
	solved, err := set.Solve(ctx, new(codec.Memory), codec.State{}, inMemory, budget)
	if err != nil {
		return nil, nil, err
	}
	for _, e := range set.Tree.Files() {
		if !solved.Decoder.HasFile(set.Tree, e) {
			return nil, nil, shortError{blocks: solved.Needed}
		}
	}
	return set.Tree, solved.Decoder.Content(), nil
}

func (d *Decoder) replay(use func(packetio.Packet) error) error {
	for _, p := range d.packets {
		if err := use(p); err != nil {
			return err
		}
	}
	return nil
}

func entries(ctx context.Context, tree *inputset.Tree, blocks io.ReaderAt) ([]Entry, error) {
	all := make([]Entry, len(tree.Entries))
	checker := tree.NewChecker()
	for i := range all {
		e := &tree.Entries[i]
		all[i] = Entry{Path: tree.Path(i), Mode: e.FileMode(), ModTime: e.ModTime, Size: e.Size, Target: e.Target}
		err := safefs.CheckName(e.Name)
		if err == nil && e.Kind == inputset.File {
			all[i].Content = tree.Open(e, blocks)
			err = checker.Verify(ctx, e, tree.Open(e, blocks))
		}
		if err != nil {
			return nil, fmt.Errorf("%q: %w", all[i].Path, err)
		}
	}
	return all, nil
}
