package cli

import (
	"context"
	"errors"
	"math"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
)

type createCommand struct {
	creator   archive.Creator
	choice    choice
	out       *console.Console
	blockSize int64
	inside    bool
}

func newCreateCommand(out *console.Console) *cobra.Command {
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
	f.Var(share(&c.creator.Redundancy), "redundancy", "recovery blocks as a share of the input (default 10%)")
	f.Var(size(&c.blockSize), "block-size", "an even number of bytes (default what suits the files)")
	f.Var(positive(&c.creator.Volumes), "volumes", "number of recovery files (default up to 8)")
	f.Var(parsed(&c.creator.Dialect, packetio.ParseDialect, "dialect"), "format", "Par3 dialect: standard or draft2021 (default standard)")
	f.StringVar(&c.creator.Code, "code", "", "the erasure code's `matrix`: fft, cauchy or sparse (default the best for --format)")
	f.StringVar(&c.creator.Comment, "comment", "", "`text` to store as a Par3 comment")
	f.BoolVar(&c.creator.Data, "data", false, "store the data too, in .part files")
	f.BoolVar(&c.creator.Shifted, "dedup", false, "also find repeated content that is not aligned to blocks, and store it once")
	f.BoolVar(&c.creator.Metadata, "metadata", false, "store owners, extended attributes and hard links")
	f.Var(single(&c.creator.Parent, "OLD.par3"), "parent", "protect only what is new since that set")
	c.choice.addFlags(f, "store names relative to this directory")
	f.BoolVar(&c.inside, "inside", false, "put the protection in the ZIP file itself")
	memoryFlag(f, &c.creator.Memory)
	return cmd
}

// configure finishes the creator from the flags that were given.
func (c *createCommand) configure(f *pflag.FlagSet) error {
	if f.Changed("block-size") && c.blockSize == 0 {
		return errors.New("--block-size must be above zero")
	}
	c.creator.BlockSize = int(min(c.blockSize, math.MaxInt32))
	if f.Changed("redundancy") && c.creator.Redundancy == 0 {
		c.creator.Redundancy = -1 // to the library, 0 would mean the default
	}
	c.creator.Base = c.choice.base
	c.creator.Exclude = strings.Join(c.choice.exclude, "\n")
	return c.creator.Check()
}

func (c *createCommand) create(cmd *cobra.Command, args []string) error {
	if err := c.configure(cmd.Flags()); err != nil {
		return usageError{err}
	}
	var set *archive.Created
	var err error
	switch {
	case c.inside && len(args) == 1 && c.choice.list == "":
		set, err = c.creator.CreateInside(cmd.Context(), args[0])
	case !c.inside && (len(args) > 1 || len(args) == 1 && c.choice.list != ""):
		set, err = c.createBeside(cmd.Context(), args[0], args[1:])
	default:
		return usageError{errors.New("give NAME.par3 and the paths to protect, or --inside and one ZIP file")}
	}
	if err != nil {
		return interruptible(err)
	}
	c.report(set)
	return nil
}

func (c *createCommand) createBeside(ctx context.Context, name string, named []string) (*archive.Created, error) {
	paths, err := c.choice.paths(named)
	if err != nil {
		return nil, err
	}
	return c.creator.Create(ctx, name, paths...)
}

func (c *createCommand) report(set *archive.Created) {
	for _, warning := range set.Warnings {
		warn(c.out, nameFlags(warning, createCauses))
	}
	c.out.Sayf("protected %s, %s, with %s of %d bytes; wrote %s, %s",
		units.Count(set.Files, "file"), units.Size(set.Bytes),
		units.Count(set.RecoveryBlocks, "recovery block"), set.BlockSize,
		units.Count(int64(len(set.Written)), "file"), units.Size(set.WrittenBytes))
	c.out.Record(createdEvent{
		Set:            set.Set.String(),
		Files:          set.Files,
		Bytes:          set.Bytes,
		BlockSize:      set.BlockSize,
		Blocks:         set.Blocks,
		RecoveryBlocks: set.RecoveryBlocks,
		Written:        set.Written,
		WrittenBytes:   set.WrittenBytes,
	})
}
