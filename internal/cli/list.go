package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
)

func newListCommand(out *output) *cobra.Command {
	return &cobra.Command{
		Use:     "list NAME.par3",
		Short:   "Show a file's sets, their packets and their files",
		Example: "  par3recv list photos.par3",
		Args:    cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			listings, err := archive.List(cmd.Context(), args[0])
			if len(listings) == 0 {
				return explainSealed(interruptible(err), args[0])
			}
			for _, l := range listings {
				if out.list(l); l.Err != nil {
					err = errors.Join(err, fmt.Errorf("%w: set %v: %w", archive.ErrIncomplete, l.Set, l.Err))
				}
			}
			return interruptible(err)
		}),
	}
}

var entryTypes = map[fs.FileMode]string{0: "file", fs.ModeDir: "directory", fs.ModeSymlink: "symlink", fs.ModeIrregular: "hardlink"}

func (o *output) list(l archive.Listing) {
	line := func(text string) {
		if !o.json {
			fmt.Fprintln(o.stdout, escape(text))
		}
	}
	set := setEvent{kind{"set"}, l.Set.String(), "", l.Dialect.String(), l.Creator, l.Comment, l.BlockSize, l.Blocks, map[string]int64{}}
	for t, n := range l.Packets {
		set.Packets[t.String()] = n
	}
	var packets []string
	for _, name := range slices.Sorted(maps.Keys(set.Packets)) {
		packets = append(packets, fmt.Sprint(set.Packets[name], " ", strings.TrimPrefix(name, "PAR ")))
	}
	if l.Parent != (packetio.SetID{}) {
		set.Parent = l.Parent.String()
	}
	o.record(set)
	for _, fact := range [][2]string{
		{"Set", set.Set + " (" + set.Format + ")"}, {"Parent", set.Parent}, {"Creator", strings.Join(strings.Fields(l.Creator), " ")}, {"Comment", l.Comment},
		{"Blocks", fmt.Sprintf("%d of %d bytes", l.Blocks, l.BlockSize)}, {"Packets", strings.Join(packets, ", ")},
	} {
		if fact[1] != "" {
			line(fmt.Sprintf("%-8s %s", fact[0], fact[1]))
		}
	}
	for _, e := range l.Entries {
		when, target := "", ""
		if !e.ModTime.IsZero() {
			when = e.ModTime.UTC().Format(time.RFC3339)
		}
		if e.Target != "" {
			target = " -> " + e.Target
		}
		line(fmt.Sprintf("%11v %12d %20s  %s%s", e.Mode, e.Size, when, e.Path, target))
		o.record(entryEvent{kind{"entry"}, set.Set, e.Path, entryTypes[e.Mode.Type()], e.Size, fmt.Sprintf("%04o", e.Mode.Perm()), when, e.Target})
	}
}
