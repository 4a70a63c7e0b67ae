package archive

import (
	"context"
	"io/fs"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// A Listing describes a set. Its texts are the set's own: escape them before they
// reach a terminal.
type Listing struct {
	Set, Parent       packetio.SetID // Parent is zero if there is none
	Dialect           packetio.Dialect
	Creator, Comment  string
	BlockSize, Blocks int64
	Packets           map[packetio.Type]int64 // repeats included
	Entries           []Entry

	// Err says why the entries cannot be listed.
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
	files, err := findFiles(name, nil)
	if err != nil {
		return nil, err
	}
	survey, sets, err := files.survey(ctx)
	if err != nil {
		return nil, err
	}
	listings := make([]Listing, len(sets))
	for i, c := range sets {
		start, _ := body.ParseStart(c.Start) // open reports what is wrong with it
		l := Listing{
			Set: c.ID, Parent: start.Parent, Dialect: c.Dialect, Creator: string(c.Creator.Body()),
			BlockSize: int64(start.BlockSize), Packets: survey.Packets(c.ID),
		}
		set, err := files.open(ctx, survey, c, budget(0))
		tree, treeErr := c.Tree() // a child's own packets may do without its parent's
		if err == nil {
			c, tree, treeErr = set.Catalog, set.Tree, nil
		}
		for p := range c.All() {
			if p.Type() == body.TypeComment {
				l.Comment = string(p.Body())
			}
		}
		if treeErr != nil {
			l.Err = err
		} else {
			l.Blocks = tree.Blocks
			for i := range tree.Entries {
				e := &tree.Entries[i]
				l.Entries = append(l.Entries, Entry{tree.Path(i), e.FileMode(), e.ModTime, e.Size, e.Target})
			}
		}
		listings[i] = l
	}
	return listings, ctx.Err()
}
