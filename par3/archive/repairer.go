package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// ErrIncomplete reports a set with too few blocks left to rebuild it.
var ErrIncomplete = errors.New("too little is left to repair everything")

// ErrDamaged reports damage that a repair can mend.
var ErrDamaged = errors.New("there is damage, which can be repaired")

// A Repairer checks and rebuilds the files of Par3 sets. The zero value is ready to use.
type Repairer struct {
	// Base is the directory of the set's files. The default is that of the .par3 file.
	// Repair makes a missing one, unless it can rebuild no file's blocks there.
	Base string

	// Renew has Repair write a set's damaged and missing .par3 files again, once its
	// files are whole.
	Renew bool
	// Strict makes damaged protection an error, ErrProtectionDamaged, where there is no other.
	Strict bool

	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64

	// UnsafeLinks allows symbolic links that may lead out of Base.
	UnsafeLinks bool

	// Metadata applies owners, extended attributes, set-ID bits and FAT's read-only
	// flag to what is rebuilt. Modes and times always are.
	Metadata bool

	// Purge drops the files and links that Repair replaces, and the bytes that it
	// overwrites. By default they are kept in .par3cast/replaced, in Base. So they are
	// in any case if a lost part of the index leaves the place of some files a guess.
	Purge bool

	// InPlace has Repair write only the wrong ranges of a damaged file, so that it needs
	// no room for a copy. If that is interrupted, the next Repair finishes it.
	InPlace bool

	// Partial has Repair and Rescue write what is left of a file beyond repair, as
	// NAME.partial.
	Partial bool

	// Trust, if set, has the keys of which one must have signed a set. A set is
	// signed if it was sent with an identity and saved; for a bundle, by NAME.manifest beside it.
	Trust []keys.PublicKey
	// MaxSize and MaxFiles refuse larger sets. By default what is rebuilt may have
	// the disk's free space less a reserve, and a set ten million files.
	MaxSize, MaxFiles int64
	// OnFile, if set, is told of each file that was rebuilt, by its path in Base.
	OnFile func(set packetio.SetID, path string, bytes int64)
}

// A Report says what became of one set. Its texts are the set's own: escape them
// before they reach a terminal.
type Report struct {
	Set      packetio.SetID
	Creator  string
	Comments []string
	// Signer is the ID of the trusted key that signed the set at the time Signed.
	Signer string
	Signed time.Time

	// Protection is nil after Rescue, and for a set that could not be opened.
	Protection *Protection

	Files, Bytes, Blocks int64
	FilesRepaired        int64
	BlocksRepaired       int64 // from recovery blocks

	// BlocksMissing is how many further blocks the repair needs, and TopUp the
	// share of recovery blocks that would supply them.
	BlocksMissing int64
	TopUp         float64

	// WrongRecovery says that well-formed packets gave wrong blocks, and too few others
	// are left. BlocksMissing is then the least that may do.
	WrongRecovery bool

	Damaged  []string // what is still damaged or missing
	Edited   []string // the files that differed from the set, and look edited rather than damaged
	Replaced []Replaced
	Partial  []Partial
	Warnings []string

	// Err is nil if every file is whole. It wraps ErrIncomplete if data is lacking,
	// and after Verify, ErrDamaged if none is.
	Err error
}

// Repair rebuilds the damaged and missing files of every set in the named file.
// That may also be a captured stream, a ZIP file with the packets inside, or absent
// if its volumes are there. More are further .par3 files, or files that may hold
// lost data. A parent set is looked for beside them. Where several sets have one path,
// the last in the file counts.
//
// If the recovery blocks do not suffice, data is sought at any offset of more and of
// the files in Base. A file is replaced only by one that has the right hash. The error
// joins those of the reports.
func (r *Repairer) Repair(ctx context.Context, name string, more ...string) ([]Report, error) {
	return r.repairAll(ctx, name, more, mode{existing: place.Replace})
}

// Verify is like Repair, but leaves all as it was. It works in [os.TempDir]. Like
// Repair, it lends the user permission to read the user's own files and directories.
func (r *Repairer) Verify(ctx context.Context, name string, more ...string) ([]Report, error) {
	return r.repairAll(ctx, name, more, mode{dry: true})
}

// repairAll works on every set in the named file, but for those that another builds on.
func (r *Repairer) repairAll(ctx context.Context, name string, more []string, m mode) ([]Report, error) {
	in := newInputs(name)
	in.sectors.Through = m.through
	if err := in.gather(ctx, more); err != nil {
		return nil, err
	}
	if in.wrapped {
		return nil, fmt.Errorf("%q has no protection of its own: its packets belong to one of its entries", name)
	}
	return r.repairSets(ctx, in, m)
}

// repairSets does the work of repairAll, once the inputs are gathered.
func (r *Repairer) repairSets(ctx context.Context, in *inputs, m mode) ([]Report, error) {
	var (
		reports []Report
		errs    []error
	)
	sets := withoutParents(in.sets)
	var later laterPaths
	if in.ordered && len(sets) > 1 {
		later = laterPaths{}
		slices.Reverse(sets)
	}
	for _, c := range sets {
		job := &repair{options: *r, mode: m, inputs: in, later: later}
		job.report = Report{Set: c.ID, Creator: string(c.Creator.Body())}
		job.report.Comments = comments(c)
		err := job.withUnchecked(job.run(ctx, c))
		if err != nil {
			job.unmakeBase()
		}
		job.report.Err = err
		errs = withNew(errs, err)
		errs = withNew(errs, job.protect(ctx))
		job.report.Warnings = append(in.sectors.TakeWarnings(), job.report.Warnings...)
		reports = append(reports, job.report)
	}
	if later != nil {
		slices.Reverse(reports)
	}
	if len(reports) == 0 {
		return nil, errors.New("each set claims to build on another")
	}
	return reports, errors.Join(errs...)
}

// withNew adds an error, unless another set has had the very same.
func withNew(errs []error, err error) []error {
	if err == nil || slices.Contains(errs, err) {
		return errs
	}
	return append(errs, err)
}

func withoutParents(sets []*inputset.Catalog) []*inputset.Catalog {
	isParent := map[packetio.SetID]bool{}
	for _, c := range sets {
		start, _ := body.ParseStart(c.Start) // opening the set reports what is wrong with it
		if start.Parent != c.ID && start.Parent != (packetio.SetID{}) {
			isParent[start.Parent] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(sets), func(c *inputset.Catalog) bool { return isParent[c.ID] })
}

// budget gives half of the memory to coding, and leaves the rest for buffers and rows.
func budget(memory int64) codec.Budget {
	return codec.Budget{Memory: limits.Memory(memory) / 2}
}
