package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// A deliverer turns staged blocks into files.
type deliverer struct {
	*Receiver
	out, save, temp safefs.Dir    // one is set, at the least
	signers         signing.Trust // nil if a transfer needs no signature
	history         signing.History
	emit            func(Event)
}

// A delivery is an attempt to finish a transfer.
type delivery struct {
	*incoming
	last bool // no more will come, so deliver what there is

	// The result. With an outcome the transfer has ended, and err is nil,
	// ErrIncomplete or ErrRefused. With neither, it needs more blocks.
	outcome Event
	err     error
}

func (d *deliverer) memory() int64        { return cmp.Or(d.Memory, defaultMemory) }
func (d *deliverer) budget() codec.Budget { return codec.Budget{Memory: d.memory() / 4} }

// waitingRoom bounds what is kept of traffic that cannot be used yet.
func (d *deliverer) waitingRoom() int64 { return max(d.memory()/16, 2<<20) }

// isLarge reports whether a transfer may have filled the queue, and may take the whole budget.
func (d *deliverer) isLarge(t *incoming) bool { return t.data != nil && t.data.Size() > d.memory() }

func (d *deliverer) stagingDir() safefs.Dir { return cmp.Or(d.out, d.save, d.temp) }

func (d *deliverer) finish(ctx context.Context, t *incoming, last bool) (Event, error) {
	files, err := d.rebuild(ctx, t)
	if err != nil {
		return nil, err
	}
	complete := files != nil && len(files.Incomplete) == 0
	if solvable, _ := d.solvable(t); !complete && !last && !solvable {
		return nil, nil // some blocks were wrong, and are forgotten; the sender may yet replace them
	}

	var failure error
	refuse := func(message string) {
		failure, t.refusal = ErrRefused, cmp.Or(t.refusal, message)
		d.emit(Refused{Set: t.id, Message: message})
	}
	if err := d.saveSet(ctx, t, complete); ctx.Err() != nil {
		return nil, ctx.Err()
	} else if err != nil {
		refuse(fmt.Sprintf("cannot save %q: %v", t.announcement.Label, err))
	}
	if failure != nil && files != nil {
		files.KeepBlocks()
	}
	isStream := t.announcement.Piece != body.NoPiece || d.Writer != nil
	if isStream && complete && failure == nil {
		if t.piece, err = d.makePiece(ctx, t, files); err != nil {
			return nil, err
		}
		return t.complete(), nil
	} else if files != nil && d.Out != "" && !isStream {
		if err := d.place(ctx, t.id, t.signedAt, t.tree, files, place.Options{OnRefused: refuse, Resumed: t.area.Reopened()}); err != nil {
			return nil, err
		}
	}
	switch {
	case !complete:
		return d.incomplete(t, files), cmp.Or(failure, ErrIncomplete)
	case failure != nil:
		return Refused{Set: t.id, Message: fmt.Sprintf("%q arrived whole, but not all of it could be stored; its blocks stay in %q", t.announcement.Label, t.area.Location())}, failure
	}
	if err := t.area.Remove(); err != nil {
		d.emit(Warning{Message: fmt.Sprintf("cannot clear the staging area: %v", err)})
	}
	t.area = nil
	return t.complete(), nil
}

func (d *deliverer) place(ctx context.Context, set packetio.SetID, signedAt time.Time, tree *inputset.Tree, content place.Content, o place.Options) (err error) {
	o.Outdated, err = d.outdated(signedAt, func() (names []string) {
		for i, e := range tree.Entries {
			if e.Kind != inputset.Directory && (e.Kind != inputset.File || content.Has(i)) {
				names = append(names, tree.Path(i))
			}
		}
		return names
	})
	if err != nil {
		return err
	}
	o.Existing, o.UnsafeLinks = place.Policy(d.Existing), d.UnsafeLinks
	o.OnFile = func(path string, size int64) { d.emit(File{set, path, size}) }
	o.OnWarning = func(message string) { d.emit(Warning{Message: message}) }
	_, err = place.Tree(ctx, d.out, tree, content, o)
	return err
}

func (d *deliverer) makePiece(ctx context.Context, t *incoming, files *staging.Files) (temp string, err error) {
	entry, err := onlyFile(t.tree)
	if err != nil {
		return "", err
	}
	at := d.stagingDir().Cursor()
	defer at.Close()
	return files.Make(ctx, entry, at)
}

func (t *incoming) complete() Complete {
	count, bytes := t.tree.Totals()
	var executables int64
	for _, e := range t.tree.Files() {
		if e.Mode != body.NoMode && e.Mode&0o111 != 0 {
			executables++
		}
	}
	margin := 1 - float64(t.rowsNeeded*t.data.Cohorts)/float64(max(t.announcement.Recovery, 1))
	return Complete{t.id, t.announcement.Label, count, bytes, t.data.Blocks, t.repaired, t.losses, max(margin, 0), executables}
}

// rebuild solves and verifies what it can. Without the index there are no files.
func (d *deliverer) rebuild(ctx context.Context, t *incoming) (*staging.Files, error) {
	if t.data == nil {
		return nil, nil
	}
	if x := t.index; t.tree == nil && x != nil && x.stage != nil {
		err := x.stage.Unnest(ctx, x.tree, t.catalog, d.budget())
		if err != nil && !errors.Is(err, inputset.ErrIncomplete) && !errors.Is(err, inputset.ErrMismatch) {
			return nil, err
		}
		if t.stale = true; err == nil {
			if err := t.readTree(); err != nil || t.tree == nil {
				return nil, cmp.Or(err, errors.New("its index lacks some of its own packets"))
			}
		}
	}
	if err := t.readTree(); err != nil {
		return nil, err
	}
	if d.signers != nil {
		if t.tree == nil || d.lacksSignature(t) {
			return nil, nil
		} else if err := d.authenticate(t); err != nil {
			return nil, t.unwanted(err)
		}
	}
	if t.tree != nil {
		if err := d.checkTree(t); err != nil {
			return nil, t.unwanted(err)
		}
	}
	if t.data.Missing() > 0 {
		if t.rowsNeeded = t.data.RowsHeld(); d.isLarge(t) {
			debug.FreeOSMemory() // the queue's, so that solving does not add to it
		}
	}
	repaired, err := t.data.Solve(ctx, d.budget())
	if t.repaired += repaired; err != nil || t.tree == nil {
		return nil, err
	}
	files, err := t.data.Verify(ctx, t.tree)
	if err == nil && files.Mismatched > 0 {
		d.emit(Warning{Message: fmt.Sprintf("in %q, the blocks of %d files did not give their hashes, and were dropped", t.announcement.Label, files.Mismatched)})
	}
	return files, err
}

func (d *deliverer) saveSet(ctx context.Context, t *incoming, complete bool) error {
	if d.Save == "" || t.data == nil || d.signers != nil && t.signedAt.IsZero() {
		return nil
	}
	for _, p := range t.signatures {
		t.catalog.Add(p)
	}
	set := volume.Set{Label: t.announcement.Label, Catalog: t.catalog, Tree: t.tree, Blocks: t.data.Decoder, Data: d.SaveData || d.Out == ""}
	if t.announcement.Age > 0 { // they all have one label
		set.Label = fmt.Sprintf("%s-%08x-%08d", shorten(set.Label, body.LongestLabel/2), uint32(t.announcement.Run), t.announcement.Sequence)
	}
	if x := t.index; x != nil && x.stage != nil {
		set.Nested, set.NestedCatalog = x.stage.Decoder, x.catalog
	}
	if complete {
		// No sender plans more than this; a stranger could claim any number.
		planned := min(t.announcement.Recovery, uint64(2*t.data.Blocks+1<<16))
		if t.announcement.Question.Patience > 0 { // a sender that can be asked plans too few for an archive
			planned = max(planned, uint64(t.data.Cohorts*((t.data.Inputs()+9)/10)))
		}
		if err := t.data.Heal(ctx, min(int(planned)/t.data.Cohorts, t.data.Rows), d.budget()); err != nil {
			return err
		}
	} else {
		set.Announcement = t.announced
	}
	existing := place.Policy(d.Existing)
	if outdated, err := d.outdated(t.signedAt, func() []string { return []string{"/saved/" + set.Label} }); err != nil {
		return err
	} else if len(outdated) > 0 && existing == place.Replace {
		existing = place.Skip
	}
	name, err := set.Save(ctx, d.save, existing)
	switch {
	case err != nil:
	case name != "":
		d.emit(Saved{t.id, name})
	default:
		d.emit(Warning{Message: fmt.Sprintf("did not save %q: the name is taken, and what has it is to stay", set.Label)})
	}
	return err
}

func (d *deliverer) incomplete(t *incoming, files *staging.Files) Incomplete {
	e := Incomplete{
		Set: t.id, Name: t.announcement.Label, Creator: string(t.catalog.Creator.Body()), IndexMissing: t.tree == nil || d.lacksSignature(t), Losses: t.losses,
		Blocks: int64(min(t.announcement.Blocks, inputset.MaxBlocks)), TopUp: 1,
	}
	e.BlocksMissing = e.Blocks
	if t.data != nil {
		if d.temp.Root == nil {
			e.Staging, e.Ticket = t.area.Location(), t.ticket()
		}
		e.BlocksMissing, e.TopUp = t.data.Shortfall()
	}
	if x := t.index; t.tree == nil && x != nil && x.stage != nil {
		needed, _ := x.stage.Deficit()
		e.BlocksMissing += needed
	}
	if files != nil {
		for _, entry := range files.Incomplete {
			e.Missing = append(e.Missing, t.tree.Path(entry))
		}
	}
	return e
}
