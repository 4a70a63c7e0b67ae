package cli

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/transport"
)

// A repairCommand is repair, verify or rescue.
type repairCommand struct {
	repairer archive.Repairer
	out      *console.Console
	keys     keyFlags
	rebuilt  int // files so far
}

// A repairFunc is the work of one of them.
type repairFunc func(ctx context.Context, name string, more ...string) ([]archive.Report, error)

func newRepairCommands(out *console.Console) []*cobra.Command {
	c := &repairCommand{out: out}
	r := &c.repairer
	r.OnFile = c.reportFile
	const sources = `

NAME's volumes and any parent set are found beside it, and its files there or in
--base. MORE are further .par3 files, or files that may hold lost blocks. If the
recovery blocks do not suffice, the directory's other files are searched too.
NAME may also be a captured stream, or a ZIP file with the packets inside.`
	repair := &cobra.Command{
		Use:     "repair NAME.par3 [MORE...]",
		Short:   "Rebuild the files of a Par3 set",
		Long:    "Rebuild the damaged and missing files of a Par3 set." + sources,
		Example: "  par3recv repair archive/photos.par3 --base inbox\n  par3recv repair report.zip",
		RunE:    c.action(r.Repair),
	}
	verify := &cobra.Command{
		Use:     "verify NAME.par3 [MORE...]",
		Short:   "Check the files of a Par3 set, and change nothing",
		Long:    "Check the files of a Par3 set, and whether they can be repaired." + sources,
		Example: "  par3recv verify photos.par3",
		RunE:    c.action(r.Verify),
	}
	repair.Flags().BoolVar(&r.Renew, "renew", false, "also write damaged and missing .par3 files again")
	verify.Flags().BoolVar(&r.Strict, "strict", false, "exit 4 even if only the .par3 files are damaged")
	rescue := &cobra.Command{
		Use:   "rescue IMAGE... --out DIR",
		Short: "Find Par3 sets in raw bytes, and rebuild their files",
		Long: `Scan disk images or devices for Par3 packets, and rebuild what they hold. Bad sectors
are skipped. After an interrupt, the same command goes on where it was.`,
		Example: "  par3recv rescue /dev/sdb --out found",
		RunE:    c.action(c.rescue),
	}
	rescue.Flags().Var(single(&r.Base, "dir"), "out", "where the files go; made if missing")
	repair.Flags().BoolVar(&r.Purge, "purge", false, "do not keep what is replaced, which otherwise goes to .par3cast/replaced/")
	repair.Flags().BoolVar(&r.InPlace, "in-place", false, "overwrite only the damaged ranges, which needs no room for a copy")
	all := []*cobra.Command{repair, verify, rescue}
	for _, cmd := range all {
		f := cmd.Flags()
		if cmd != rescue {
			f.Var(single(&r.Base, "dir"), "base", "where the set's files are (default the directory of NAME.par3)")
		}
		if cmd != verify {
			f.BoolVar(&r.Metadata, "metadata", false, "also apply owners, extended attributes and set-ID bits to what is rebuilt")
			f.BoolVar(&r.Partial, "partial", false, "write what is left of a lost file as NAME.partial, and list its holes")
		}
		unsafeLinksFlag(f, &r.UnsafeLinks)
		c.keys.addTrust(f, "a set that is signed with")
		limitFlags(f, &r.MaxSize, &r.MaxFiles)
		memoryFlag(f, &r.Memory)
	}
	return all
}

func (c *repairCommand) rescue(ctx context.Context, image string, more ...string) ([]archive.Report, error) {
	if c.repairer.Base == "" {
		return nil, usageError{errors.New("say where the files go with --out DIR")}
	}
	return c.repairer.Rescue(ctx, append([]string{image}, more...)...)
}

func (c *repairCommand) action(work repairFunc) func(*cobra.Command, []string) error {
	return action(func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return usageError{errors.New("name the file to read")}
		}
		trust, err := readPublicKeys(c.keys.trust)
		if err != nil {
			return err
		}
		c.repairer.Trust = trust

		reports, err := work(cmd.Context(), args[0], args[1:]...)
		name := filepath.Base(args[0])
		label, _ := volume.Stem(name)
		for _, set := range reports {
			reportProtection(c.out, label, set)
			c.reportSet(label, set)
		}
		if err == nil {
			suggestRenewal(c.out, reports)
		}
		switch {
		case len(reports) == 0:
			return explainSealed(interruptible(err), args[0])
		case errors.Is(err, archive.ErrIncomplete) && cmd.Name() != "rescue":
			return hinted(err, "if the files are elsewhere, give --base DIR; "+
				"name further .par3 files, or other copies of the files, after "+name)
		case errors.Is(err, archive.ErrDamaged):
			return hinted(err, "to mend it, run the same command with 'repair' for 'verify'")
		case errors.Is(err, archive.ErrProtectionDamaged):
			return hinted(err, renewHint)
		}
		return interruptible(err)
	})
}

func (c *repairCommand) reportFile(set packetio.SetID, path string, bytes int64) {
	c.rebuilt++
	if c.rebuilt <= namesShown {
		c.out.Sayf("rebuilt %q", path)
	}
	c.out.Record(fileEvent{Set: set.String(), Path: path, Bytes: bytes})
}

func (c *repairCommand) reportSet(label string, set archive.Report) {
	for _, warning := range set.Warnings {
		warn(c.out, warning)
	}
	if set.Signer != "" {
		c.out.Sayf("%q was signed by %s at %s", label, set.Signer, set.Signed.UTC().Format(time.RFC3339))
	}
	sayComments(c.out, set.Comments)
	reportEdited(c.out, set)
	reportReplaced(c.out, set)
	reportPartial(c.out, set)
	switch {
	case set.Err == nil:
		c.out.Sayf("%q is whole: %s verified, %d of them rebuilt", label, units.Count(set.Files, "file"), set.FilesRepaired)
		c.out.Record(completeEvent{
			Set:            set.Set.String(),
			Name:           label,
			Files:          set.Files,
			Bytes:          set.Bytes,
			Blocks:         set.Blocks,
			BlocksRepaired: set.BlocksRepaired,
		})
	case errors.Is(set.Err, archive.ErrDamaged):
		sayNotWhole(c.out, set.Damaged)
		c.out.Record(damagedEvent{Set: set.Set.String(), Name: label, Damaged: set.Damaged})
	case errors.Is(set.Err, archive.ErrIncomplete) && set.Damaged == nil: // its error says what it lacks
		sayCreator(c.out, set.Creator)
		c.out.Record(incompleteEvent{Set: set.Set.String(), Name: label, Creator: set.Creator, IndexMissing: true})
	case errors.Is(set.Err, archive.ErrIncomplete) && (set.WrongRecovery || set.BlocksMissing == 0):
		reportNotShort(c.out, label, set)
	case errors.Is(set.Err, archive.ErrIncomplete):
		reportIncomplete(c.out, transport.Incomplete{
			Set:           set.Set,
			Name:          label,
			Creator:       set.Creator,
			Blocks:        set.Blocks,
			BlocksMissing: set.BlocksMissing,
			TopUp:         set.TopUp,
			Missing:       set.Damaged,
		})
	case set.Files == 0 && !errors.Is(set.Err, context.Canceled): // its index could not be read
		sayCreator(c.out, set.Creator)
	}
}
