// Package archive works with .par3 files on disk.
package archive

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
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
	Base string

	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64

	// UnsafeLinks allows symbolic links that may lead out of Base.
	UnsafeLinks bool

	// Metadata applies owners, extended attributes, set-ID bits and FAT's read-only
	// flag to what is rebuilt. Modes and times always are.
	Metadata bool

	// Trust, if set, has the keys of which one must have signed a set. A set is
	// signed if it was sent with an identity and saved.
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
	Set     packetio.SetID
	Creator string
	// Signer is the ID of the trusted key that signed the set at the time Signed.
	Signer string
	Signed time.Time

	Files, Bytes, Blocks int64
	FilesRepaired        int64
	BlocksRepaired       int64 // from recovery blocks

	// BlocksMissing is how many further blocks the repair needs, and TopUp the
	// share of recovery blocks that would supply them.
	BlocksMissing int64
	TopUp         float64

	Damaged  []string // what is still damaged or missing
	Warnings []string

	// Err is nil if every file is whole. It wraps ErrIncomplete if data is lacking,
	// and after Verify, ErrDamaged if none is.
	Err error
}

// Repair rebuilds the damaged and missing files of every set in the named file.
// That may also be a captured stream, a ZIP file with the packets inside, or absent
// if its volumes are there. More are further .par3 files, or files that may hold
// lost data. A parent set is looked for beside them.
//
// If the recovery blocks do not suffice, data is sought at any offset of the damaged
// files, of more, and of the unlisted files in Base. A file is replaced only by one
// that has the right hash. The error joins those of the reports.
func (r *Repairer) Repair(ctx context.Context, name string, more ...string) ([]Report, error) {
	return r.each(ctx, name, more, repair{existing: place.Replace})
}

// Verify is like Repair, but changes nothing. It works in [os.TempDir].
func (r *Repairer) Verify(ctx context.Context, name string, more ...string) ([]Report, error) {
	return r.each(ctx, name, more, repair{dry: true})
}

// each runs a copy of job on every set, but for those that another builds on.
func (r *Repairer) each(ctx context.Context, name string, more []string, job repair) (reports []Report, err error) {
	if job.files, err = findFiles(name, more); err != nil {
		return nil, err
	}
	survey, sets, err := job.files.survey(ctx)
	if err != nil {
		return nil, err
	}
	parents := map[packetio.SetID]bool{}
	for _, c := range sets {
		start, _ := body.ParseStart(c.Start) // Open reports what is wrong with it
		parents[start.Parent] = start.Parent != c.ID && start.Parent != packetio.SetID{}
	}
	for _, c := range sets {
		if !parents[c.ID] {
			job := job
			job.Repairer, job.Report = r, &Report{Set: c.ID, Creator: string(c.Creator.Body())}
			job.Err = job.run(ctx, survey, c)
			reports, err = append(reports, *job.Report), errors.Join(err, job.Err)
		}
	}
	if len(reports) == 0 {
		return nil, errors.New("each set claims to build on another")
	}
	return reports, err
}

func budget(memory int64) codec.Budget { return codec.Budget{Memory: cmp.Or(memory, 512<<20) / 2} }
