package cli

import (
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/transport"
)

type extendCommand struct {
	extender archive.Extender
	out      *console.Console
}

type extendedEvent struct {
	Set            string   `json:"set"`
	Blocks         int64    `json:"blocks"`
	RecoveryBlocks int64    `json:"recovery_blocks"`
	Added          int64    `json:"added"`
	Renewed        []string `json:"renewed"`
	Written        []string `json:"written"`
}

func (extendedEvent) Kind() string { return "extended" }

func newExtendCommand(out *console.Console) *cobra.Command {
	c := &extendCommand{out: out}
	cmd := &cobra.Command{
		Use:   "extend NAME.par3 [MORE...] --redundancy SHARE",
		Short: "Add recovery volumes to a Par3 set",
		Long: `Add recovery volumes to a set until it has the share that --redundancy gives.

The set's files must be whole. Its damaged .par3 files are written again first.
MORE are .par3 files that lie elsewhere: its parents, or volumes that were moved.
NAME may also be a ZIP file with the packets inside.`,
		Example: "  par3send extend photos.par3 --redundancy 20%\n  par3send extend report.zip --redundancy 50%",
		RunE:    action(c.extend),
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.Var(share(&c.extender.Redundancy), "redundancy", "recovery blocks in all, as a share of the input")
	f.Var(single(&c.extender.Base, "dir"), "base", "where the set's files are (default the directory of NAME.par3)")
	memoryFlag(f, &c.extender.Memory)
	return cmd
}

func (c *extendCommand) extend(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return usageError{errors.New("name a .par3 file, or a ZIP file")}
	}
	if c.extender.Redundancy <= 0 {
		return usageError{errors.New("give the share that the set is to have, such as --redundancy 20%")}
	}
	set, err := c.extender.Extend(cmd.Context(), args[0], args[1:]...)
	switch {
	case errors.Is(err, archive.ErrNotWhole):
		return hinted(err, "mend them first with 'par3recv repair'; if they are elsewhere, give --base DIR")
	case wraps[*transport.MatrixError](err):
		return hinted(err, "a set keeps its matrix: make a new one with 'par3send create' and that flag")
	case wraps[*archive.MissingParentError](err):
		return hinted(err, "name the parent's .par3 file after "+filepath.Base(args[0]))
	case err != nil:
		return interruptible(err)
	}
	c.report(set)
	return nil
}

func (c *extendCommand) report(set *archive.Extended) {
	for _, warning := range set.Warnings {
		warn(c.out, warning)
	}
	reportReplaced(c.out, archive.Report{Set: set.Set, Replaced: set.Replaced})
	sayEach(c.out, "renewed", set.Renewed)
	has := units.Count(set.RecoveryBlocks, "recovery block") + " for " + units.Count(set.Blocks, "block")
	if len(set.Written) == 0 {
		c.out.Sayf("nothing to add: the set already has %s", has)
	} else {
		c.out.Sayf("added %s and wrote %s; the set now has %s",
			units.Count(set.Added, "recovery block"), units.Count(int64(len(set.Written)), "file"), has)
	}
	c.out.Record(extendedEvent{
		Set:            set.Set.String(),
		Blocks:         set.Blocks,
		RecoveryBlocks: set.RecoveryBlocks,
		Added:          set.Added,
		Renewed:        neverNull(set.Renewed),
		Written:        neverNull(set.Written),
	})
}
