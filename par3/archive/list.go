package archive

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/packetio"
)

// A Listing describes a set. Its texts are the set's own: escape them before they
// reach a terminal.
type Listing struct {
	Set, Parent       packetio.SetID // Parent is zero if there is none
	Dialect           packetio.Dialect
	Creator, Comment  string // several comments are joined by newlines
	BlockSize, Blocks int64
	Packets           map[packetio.Type]int64 // repeats included
	Entries           []Entry

	// Warnings name the files that could not be read in full.
	Warnings []string

	// Err says why some or all of the entries cannot be listed. Those whose directory
	// is not known are listed in "lost+found".
	Err error
}

// An Entry is a file, a directory or a link. A hard link has the mode [fs.ModeIrregular].
type Entry struct {
	Path    string
	Mode    fs.FileMode
	ModTime time.Time // zero if the set has none
	Size    int64
	Target  string
}

// List describes the sets in the named file, counting its volumes' packets too.
func List(ctx context.Context, name string) ([]Listing, error) {
	in, err := readInputs(ctx, name)
	if err != nil {
		return nil, err
	}
	listings := make([]Listing, len(in.sets))
	for i, c := range in.sets {
		listings[i] = list(ctx, in, c)
		listings[i].Warnings = in.sectors.TakeWarnings()
	}
	return listings, ctx.Err()
}

func list(ctx context.Context, in *inputs, c *inputset.Catalog) Listing {
	start, _ := body.ParseStart(c.Start) // open reports what is wrong with it
	l := Listing{
		Set:       c.ID,
		Parent:    start.Parent,
		Dialect:   c.Dialect,
		Creator:   string(c.Creator.Body()),
		BlockSize: int64(start.BlockSize),
		Packets:   in.survey.Packets(c.ID),
	}
	set, openErr := in.open(ctx, c, budget(0))
	if openErr == nil {
		l.Comment = comment(set.Catalog)
		l.setTree(set.Tree)
		return l
	}
	l.Comment = comment(c)
	tree, err := c.Tree() // a child's own packets may do without its parent's
	if err == nil {
		l.setTree(tree)
		return l
	}
	l.Err = openErr
	if lost, ok := errors.AsType[*survey.LostIndexError](openErr); ok {
		l.setRemains(lost)
	}
	return l
}

// setRemains lists what is left of a tree, if that can be read.
func (l *Listing) setRemains(lost *survey.LostIndexError) {
	_, remains, err := lost.Open()
	if err != nil {
		return
	}
	tree, leftOut := remains.Join(inLostAndFound(remains))
	l.setTree(tree)
	l.Err = describeLoss(remains, leftOut)
}

// comment returns a set's comments as one text, each on a new line.
func comment(c *inputset.Catalog) string { return strings.Join(comments(c), "\n") }

// comments returns a set's own comments, without those of its ancestors.
func comments(c *inputset.Catalog) (texts []string) {
	for p := range c.All() {
		if p.Type() == body.TypeComment && p.Set() == c.ID {
			texts = append(texts, string(p.Body()))
		}
	}
	return texts
}

func (l *Listing) setTree(tree *inputset.Tree) {
	l.Blocks = tree.Blocks
	for i := range tree.Entries {
		e := &tree.Entries[i]
		entry := Entry{Path: tree.Path(i), Mode: e.FileMode(), ModTime: e.ModTime, Size: e.Size, Target: e.Target}
		l.Entries = append(l.Entries, entry)
	}
}
