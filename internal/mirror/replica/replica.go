// Package replica is the receiving end of a mirror. It applies an update in three steps:
//
//	prepare   checks that the update fits, and builds and verifies each changed file beside the tree
//	intend    records the manifest, durably: from here on, any later call finishes the job
//	commit    renames, deletes and sets attributes, and then records the new version
//
// The tree is touched only by the last, each of whose steps can be done again. No link is followed.
package replica

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// workPrefix and a mirror's ID name its working directory.
const workPrefix = "mirror-"

// lockPatience outlasts the last sync of a receiver that was killed. After that, a delivery is tried again later.
const lockPatience = 5 * time.Second

// A Directory is where mirrors are kept.
type Directory struct {
	Dir         safefs.Dir
	UnsafeLinks bool
	Limits      limits.Limits
	Emit        report.Emitter
}

// An Arrival says how a bundle has come.
type Arrival struct {
	Set    packetio.SetID
	Label  string
	Signer string // the ID of the key whose signature was verified, if one was
}

// A Replica is one mirror, which is open and so locked.
type Replica struct {
	in      Directory
	work    *workdir.Dir
	listing listing
	// finished is the result of an update that an earlier receiver had begun.
	finished *Result
}

// A Result says what an update has done, also beside an error.
type Result struct {
	Set              packetio.SetID
	Version          bundle.Version
	Written, Deleted int64 // files and links
	// IsRepeat says that the tree was as the update makes it, so that its files were not looked at.
	IsRepeat bool
	// Omitted says what was left out on purpose, if anything was.
	Omitted string
	// Unstored has an error for each entry that this file system cannot hold.
	Unstored []error
}

// Open opens a mirror, and finishes any update of it that was cut short.
func (d Directory) Open(ctx context.Context, mirror bundle.MirrorID) (*Replica, error) {
	return d.open(ctx, workPrefix+mirror.String())
}

func (d Directory) open(ctx context.Context, name string) (*Replica, error) {
	work, err := workdir.OpenPatiently(d.Dir, name, lockPatience)
	if err != nil {
		return nil, err
	}
	r := &Replica{in: d, work: work}
	r.listing, err = readListing(d.Dir, work.File(listingName))
	if isDamaged(err) {
		r.warn("the list of what a mirror has delivered is lost, so it starts anew and deletes nothing of that: %v", err)
		err = r.forget()
	}
	if err == nil {
		err = r.finishIntent(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, work.Close())
	}
	return r, nil
}

// FinishAll finishes the updates that were cut short, whether or not their transfers are still staged.
func (d Directory) FinishAll(ctx context.Context) map[packetio.SetID]Result {
	finished := map[packetio.SetID]Result{}
	for _, name := range workdir.List(d.Dir) {
		if hasIntent, _ := d.Dir.Has(inWork(name, intentName)); !hasIntent || !strings.HasPrefix(name, workPrefix) {
			continue
		}
		r, err := d.open(ctx, name)
		if err != nil {
			d.Emit(report.Warn(fmt.Errorf("cannot finish the update of a mirror: %w", err)))
			continue
		}
		if r.finished != nil {
			finished[r.finished.Set] = *r.finished
		}
		_ = r.Close() // all is durable
	}
	return finished
}

func inWork(work, name string) string { return safefs.Staging + "/" + work + "/" + name }

// Close lets go of the mirror.
func (r *Replica) Close() error { return r.work.Close() }

// Version returns that of the tree.
func (r *Replica) Version() bundle.Version { return r.listing.version }

func (r *Replica) warn(format string, facts ...any) {
	r.in.Emit(report.Warning{Message: fmt.Sprintf(format, facts...)})
}

// A BehindError reports an update that does not fit the tree, and has changed nothing.
type BehindError struct {
	// Since is what an update that fits must start from.
	Since bundle.Ref
	Why   string
	// IsTorn says that some of it has been applied after all.
	IsTorn bool
}

func (e *BehindError) Error() string { return e.Why }

// An OlderError reports an update that a later one has overtaken.
type OlderError struct{ Update, Present bundle.Version }

func (e *OlderError) Error() string {
	return fmt.Sprintf("it leads to version %v, and the later %v has come here", e.Update.Ref(), e.Present.Ref())
}

// Apply brings the tree to the version of an update. Once all its files are built, and before
// any has its name, it calls built, unless that is nil. For a repeat, it does so if they are all in place.
func (r *Replica) Apply(ctx context.Context, b *bundle.Opened, from Arrival, built func(*bundle.Files)) (Result, error) {
	if r.finished != nil && r.finished.Set == from.Set {
		return *r.finished, nil
	}
	c, err := r.plan(b.Manifest)
	if err != nil {
		return Result{}, err
	}
	if err := r.checkOthers(c, from.Signer); err != nil {
		return Result{}, err
	}
	files, err := r.prepare(ctx, c, &bundle.Opened{Manifest: c.manifest, Frames: b.Frames}, from)
	if err == nil && built != nil {
		if c.isEmpty() {
			files = r.findDelivered(ctx, b.Manifest)
		}
		built(files)
		err = ctx.Err()
	}
	if err != nil {
		return Result{}, errors.Join(err, r.removeTemps())
	}

	result := Result{Set: from.Set, Version: b.To, IsRepeat: true, Omitted: c.unmended}
	if c.isEmpty() && b.To == r.listing.version {
		r.report(from, result)
		return result, r.claim(from.Signer)
	}
	if err := r.intend(c, b.Encoded, from); err != nil {
		return Result{}, err
	}
	return r.commit(ctx, c, from, firstTry)
}

func (r *Replica) report(from Arrival, result Result) {
	r.in.Emit(report.Mirrored{
		Set:     from.Set,
		Name:    from.Label,
		Version: result.Version.Ref().String(),
		Written: result.Written,
		Deleted: result.Deleted,
	})
}
