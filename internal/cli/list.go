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

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
)

func newListCommand(out *console.Console) *cobra.Command {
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
				for _, warning := range l.Warnings {
					warn(out, warning)
				}
				listSet(out, l)
				for _, e := range l.Entries {
					listEntry(out, l.Set, e)
				}
				if l.Err != nil {
					err = errors.Join(err, fmt.Errorf("%w: set %v: %w", archive.ErrIncomplete, l.Set, l.Err))
				}
			}
			return interruptible(err)
		}),
	}
}

func listSet(out *console.Console, l archive.Listing) {
	set := setEvent{
		Set:       l.Set.String(),
		Format:    l.Dialect.String(),
		Creator:   l.Creator,
		Comment:   l.Comment,
		BlockSize: l.BlockSize,
		Blocks:    l.Blocks,
		Packets:   map[string]int64{},
	}
	if l.Parent != (packetio.SetID{}) {
		set.Parent = l.Parent.String()
	}
	for packetType, count := range l.Packets {
		set.Packets[packetType.String()] = count
	}
	var packets []string
	for _, name := range slices.Sorted(maps.Keys(set.Packets)) {
		packets = append(packets, fmt.Sprint(set.Packets[name], " ", strings.TrimPrefix(name, "PAR ")))
	}

	var lines []string
	fact := func(name, text string) {
		if text != "" {
			lines = append(lines, fmt.Sprintf("%-8s %s", name, text))
		}
	}
	fact("Set", fmt.Sprintf("%s (%s)", set.Set, set.Format))
	fact("Parent", set.Parent)
	fact("Creator", strings.Join(strings.Fields(l.Creator), " "))
	for line := range strings.SplitSeq(l.Comment, "\n") {
		fact("Comment", line)
	}
	fact("Blocks", fmt.Sprintf("%d of %d bytes", l.Blocks, l.BlockSize))
	fact("Packets", strings.Join(packets, ", "))
	out.Result(set, lines...)
}

var entryTypes = map[fs.FileMode]string{0: "file", fs.ModeDir: "directory", fs.ModeSymlink: "symlink", fs.ModeIrregular: "hardlink"}

func listEntry(out *console.Console, set packetio.SetID, e archive.Entry) {
	entry := entryEvent{
		Set:    set.String(),
		Path:   e.Path,
		Type:   entryTypes[e.Mode.Type()],
		Bytes:  e.Size,
		Mode:   fmt.Sprintf("%04o", e.Mode.Perm()),
		Target: e.Target,
	}
	if !e.ModTime.IsZero() {
		entry.Modified = e.ModTime.UTC().Format(time.RFC3339)
	}
	line := fmt.Sprintf("%11v %12d %20s  %s", e.Mode, e.Size, entry.Modified, e.Path)
	if e.Target != "" {
		line += " -> " + e.Target
	}
	out.Result(entry, line)
}
