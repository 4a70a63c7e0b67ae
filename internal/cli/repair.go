package cli

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/transport"
)

// A repairCommand is repair, verify or rescue.
type repairCommand struct {
	archive.Repairer
	out   *output
	keys  keyFlags
	shown int
}

func newRepairCommands(out *output) []*cobra.Command {
	c := &repairCommand{out: out}
	c.OnFile = c.reportFile
	const sources = `

NAME's volumes and any parent set are found beside it, and its files there or in
--base. MORE are further .par3 files, or files that may hold lost blocks. If the
recovery blocks do not suffice, the directory's other files are searched too.
NAME may also be a captured stream, or a ZIP file with the packets inside.`
	repair := &cobra.Command{
		Use: "repair NAME.par3 [MORE...]", Short: "Rebuild the files of a Par3 set", Long: "Rebuild the damaged and missing files of a Par3 set." + sources,
		Example: "  par3recv repair archive/photos.par3 --base inbox\n  par3recv repair report.zip", RunE: c.action(c.Repair),
	}
	verify := &cobra.Command{
		Use: "verify NAME.par3 [MORE...]", Short: "Check the files of a Par3 set, and change nothing", Long: "Check the files of a Par3 set, and whether they can be repaired." + sources,
		Example: "  par3recv verify photos.par3", RunE: c.action(c.Verify),
	}
	rescue := &cobra.Command{
		Use: "rescue IMAGE... --out DIR", Short: "Find Par3 sets in raw bytes, and rebuild their files",
		Long:    "Scan disk images or devices for Par3 packets, and rebuild what they hold. Bad sectors\nare skipped. After an interrupt, the same command goes on where it was.",
		Example: "  par3recv rescue /dev/sdb --out found",
		RunE: c.action(func(ctx context.Context, image string, more ...string) ([]archive.Report, error) {
			if c.Base == "" {
				return nil, usageError{errors.New("say where the files go with --out DIR")}
			}
			return c.Rescue(ctx, append([]string{image}, more...)...)
		}),
	}
	rescue.Flags().Var(single(&c.Base, "dir"), "out", "where the files go; made if missing")
	all := []*cobra.Command{repair, verify, rescue}
	for _, cmd := range all {
		if cmd != rescue {
			cmd.Flags().Var(single(&c.Base, "dir"), "base", "where the set's files are (default the directory of NAME.par3)")
		}
		if cmd != verify {
			cmd.Flags().BoolVar(&c.Metadata, "metadata", false, "also apply owners, extended attributes and set-ID bits to what is rebuilt")
		}
		cmd.Flags().BoolVar(&c.UnsafeLinks, "unsafe-links", false, unsafeLinksUsage)
		c.keys.addTrust(cmd.Flags(), "a set that is signed with")
		limitFlags(cmd.Flags(), &c.MaxSize, &c.MaxFiles)
		memoryFlag(cmd.Flags(), &c.Memory)
	}
	return all
}

func (c *repairCommand) action(work func(ctx context.Context, name string, more ...string) ([]archive.Report, error)) func(*cobra.Command, []string) error {
	return action(func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return usageError{errors.New("name the file to read")}
		}
		var err error
		if c.Trust, err = readPublicKeys(c.keys.trust); err != nil {
			return err
		}
		reports, err := work(cmd.Context(), args[0], args[1:]...)
		label, _ := volume.Stem(filepath.Base(args[0]))
		c.out.reportSets(label, reports)
		switch {
		case len(reports) == 0:
			return explainSealed(interruptible(err), args[0])
		case errors.Is(err, archive.ErrIncomplete) && cmd.Name() != "rescue":
			return hinted(err, "if the files are elsewhere, give --base DIR; name further .par3 files, or other copies of the files, after "+filepath.Base(args[0]))
		case errors.Is(err, archive.ErrDamaged):
			return hinted(err, "to mend it, run the same command with 'repair' for 'verify'")
		}
		return interruptible(err)
	})
}

func (c *repairCommand) reportFile(set packetio.SetID, path string, bytes int64) {
	if c.shown++; c.shown <= namesShown {
		c.out.say(fmt.Sprintf("rebuilt %q", path))
	}
	c.out.report(transport.File{Set: set, Path: path, Bytes: bytes})
}

func (o *output) reportSets(label string, reports []archive.Report) {
	for _, set := range reports {
		for _, warning := range set.Warnings {
			o.warn(warning)
		}
		if set.Signer != "" {
			o.say(fmt.Sprintf("%q was signed by %s at %s", label, set.Signer, set.Signed.UTC().Format(time.RFC3339)))
		}
		switch {
		case set.Err == nil:
			o.say(fmt.Sprintf("%q is whole: %s verified, %d of them rebuilt", label, units.Count(set.Files, "file"), set.FilesRepaired))
			o.recordComplete(transport.Complete{
				Set: set.Set, Name: label, Files: set.Files, Bytes: set.Bytes, Blocks: set.Blocks, BlocksRepaired: set.BlocksRepaired,
			})
		case errors.Is(set.Err, archive.ErrDamaged):
			o.sayNotWhole(set.Damaged)
			o.record(damagedEvent{kind{"damaged"}, set.Set.String(), label, set.Damaged})
		case errors.Is(set.Err, archive.ErrIncomplete) && set.Damaged == nil: // its error says what it lacks
			o.sayCreator(set.Creator)
			o.record(incompleteEvent{kind: kind{"incomplete"}, Set: set.Set.String(), Name: label, Creator: set.Creator, IndexMissing: true})
		case errors.Is(set.Err, archive.ErrIncomplete):
			o.reportIncomplete(transport.Incomplete{
				Set: set.Set, Name: label, Creator: set.Creator, Blocks: set.Blocks, BlocksMissing: set.BlocksMissing,
				TopUp: set.TopUp, Missing: set.Damaged,
			})
		}
	}
}
