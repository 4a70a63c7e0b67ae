package cli

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/transport"
)

func newRepairCommand(out *output) *cobra.Command {
	var r archive.Repairer
	cmd := &cobra.Command{
		Use:   "repair NAME.par3 [MORE...]",
		Short: "Rebuild the files of a Par3 set",
		Long: `Rebuild the damaged and missing files of a Par3 set, or of a captured stream.

NAME's volumes are found beside it, and its files there or in --base. MORE are
further .par3 files, or other copies of the set's files.`,
		Example: `  par3recv repair archive/photos.par3 --base inbox
  par3recv repair capture.par3`,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usageError{errors.New("name the .par3 file to repair from")}
			}
			return repair(cmd, &r, out, args[0], args[1:])
		}),
	}
	cmd.Flags().Var(single(&r.Base, "dir"), "base", "where the set's files are (default the directory of NAME.par3)")
	cmd.Flags().BoolVar(&r.UnsafeLinks, "unsafe-links", false, unsafeLinksUsage)
	memoryFlag(cmd.Flags(), &r.Memory)
	return cmd
}

func repair(cmd *cobra.Command, r *archive.Repairer, out *output, name string, more []string) error {
	shown := 0
	r.OnFile = func(set packetio.SetID, path string, bytes int64) {
		if shown++; shown <= namesShown {
			out.say(fmt.Sprintf("rebuilt %q", path))
		}
		out.report(transport.File{Set: set, Path: path, Bytes: bytes})
	}
	reports, err := r.Repair(cmd.Context(), name, more...)
	label, _ := volume.Stem(filepath.Base(name))
	for _, set := range reports {
		for _, warning := range set.Warnings {
			out.warn(warning)
		}
		switch {
		case set.Err == nil:
			out.say(fmt.Sprintf("%q is whole: %s verified, %d of them rebuilt", label, units.Count(set.Files, "file"), set.FilesRepaired))
			out.recordComplete(transport.Complete{
				Set: set.Set, Name: label, Files: set.Files, Bytes: set.Bytes, Blocks: set.Blocks, BlocksRepaired: set.BlocksRepaired,
			})
		case errors.Is(set.Err, archive.ErrIncomplete):
			out.reportIncomplete(transport.Incomplete{
				Set: set.Set, Name: label, Creator: set.Creator, Blocks: set.Blocks, BlocksMissing: set.BlocksMissing,
				TopUp: set.TopUp, IndexMissing: set.Damaged == nil, Missing: set.Damaged,
			})
		}
	}
	if errors.Is(err, archive.ErrIncomplete) {
		return hinted(err, "if the files are elsewhere, give --base DIR; name further volumes, or other copies of the files, after "+filepath.Base(name))
	}
	return interruptible(err)
}
