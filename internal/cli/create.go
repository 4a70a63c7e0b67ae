package cli

import (
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
)

type createCommand struct {
	archive.Creator
	out       *output
	blockSize int64
	inside    bool
}

func newCreateCommand(out *output) *cobra.Command {
	c := &createCommand{out: out}
	cmd := &cobra.Command{
		Use:   "create NAME.par3 PATH... | --inside FILE.zip",
		Short: "Write ordinary .par3 files",
		Long: `Write NAME.par3 and its volumes, from which 'par3recv repair' can mend the files.

Names are stored relative to NAME's directory, or to --base. With no flags, the
reference client par3cmdline can repair from the set too.`,
		Example: `  par3send create photos.par3 photos
  par3send create /backup/june.par3 /data/mail --data --parent /backup/may.par3
  par3send create --inside report.zip --redundancy 20%`,
		RunE: action(c.create),
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.Var(share(&c.Redundancy), "redundancy", "recovery blocks as a share of the input (default 10%)")
	f.Var(size(&c.blockSize), "block-size", "an even number of bytes (default what suits the files)")
	f.Var(positive(&c.Volumes), "volumes", "number of recovery files (default up to 8)")
	f.Var(value[packetio.Dialect]{&c.Dialect, packetio.ParseDialect, "dialect"}, "format", "standard or draft2021 (default standard)")
	f.StringVar(&c.Code, "code", "", "`matrix`: fft, cauchy or sparse (default the dialect's best)")
	f.StringVar(&c.Comment, "comment", "", "`text` for a Comment packet")
	f.BoolVar(&c.Data, "data", false, "store the data too, in .part files")
	f.BoolVar(&c.Shifted, "dedup", false, "store shifted content once, as identical blocks always are")
	f.BoolVar(&c.Metadata, "metadata", false, "store owners, extended attributes and hard links")
	f.Var(single(&c.Parent, "OLD.par3"), "parent", "protect only what is new since that set")
	f.Var(single(&c.Base, "dir"), "base", "store names relative to this directory")
	f.BoolVar(&c.inside, "inside", false, "put the protection in the ZIP file itself")
	memoryFlag(f, &c.Memory)
	return cmd
}

func (c *createCommand) create(cmd *cobra.Command, args []string) (err error) {
	if c.BlockSize = int(min(c.blockSize, math.MaxInt32)); cmd.Flags().Changed("block-size") && c.BlockSize == 0 {
		return usageError{errors.New("--block-size must be above zero")}
	}
	if cmd.Flags().Changed("redundancy") && c.Redundancy == 0 {
		c.Redundancy = -1
	}
	var set *archive.Created
	switch invalid := c.Check(); {
	case invalid != nil:
		return usageError{invalid}
	case c.inside && len(args) == 1:
		set, err = c.CreateInside(cmd.Context(), args[0])
	case !c.inside && len(args) > 1:
		set, err = c.Create(cmd.Context(), args[0], args[1:]...)
	default:
		return usageError{errors.New("give NAME.par3 and the paths to protect, or --inside and one ZIP file")}
	}
	if err != nil {
		return interruptible(err)
	}
	for _, warning := range set.Warnings {
		c.out.warn(warning)
	}
	c.out.say(fmt.Sprintf("protected %s, %s, with %s of %d bytes; wrote %s, %s", units.Count(set.Files, "file"), units.Size(set.Bytes),
		units.Count(set.RecoveryBlocks, "recovery block"), set.BlockSize, units.Count(int64(len(set.Written)), "file"), units.Size(set.WrittenBytes)))
	c.out.record(createdEvent{kind{"created"}, set.Set.String(), set.Files, set.Bytes, set.BlockSize, set.Blocks, set.RecoveryBlocks, set.Written, set.WrittenBytes})
	return nil
}
