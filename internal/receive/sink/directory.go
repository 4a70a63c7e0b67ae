package sink

import (
	"context"
	"fmt"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/packetio"
)

// A Directory is an Output that gives files their names. A pipe becomes one file.
type Directory struct {
	// Name is looked up each time, so it means whatever directory has it then.
	Name        string
	Existing    place.Policy
	UnsafeLinks bool
	History     *signing.History
	Emit        report.Emitter
	Late        *LateFiles
	// Include, unless it is empty, selects the files to deliver.
	Include   glob.Set
	Catalogue *Catalogue
}

// Check implements Output.
func (d Directory) Check(a body.Announcement) error {
	if a.Piece == body.NoPiece {
		return nil
	}
	if err := safefs.CheckStorable(a.Label); err != nil {
		return fmt.Errorf("a pipe's label must be a file name: %w", err)
	}
	return nil
}

// Put implements Sink. It places the files that are whole.
func (d Directory) Put(ctx context.Context, from Delivery) (Receipt, error) {
	if !from.RefusedAt.IsZero() && d.Existing == place.Replace {
		if d.Late.wouldReplaceNewer(from) {
			d.Existing = place.Keep
		} else {
			defer d.Late.note(from)
		}
	}
	var step int64
	if from.Staged != nil {
		step = from.Staged.FitToDisk()
	}
	ignored := ruledOut(from.Tree, d.Include)
	hasUnwanted := ignored.Any()
	if err := d.Catalogue.passOver(from, &ignored, d.Emit); err != nil {
		return Receipt{}, err
	}
	receipt, err := d.place(ctx, placement{
		ignored:  ignored,
		onPlaced: func(entry int) { d.Catalogue.notePlaced(from, entry) },
		set:      from.Set,
		signedAt: from.SignedAt,
		signer:   from.Signer,
		digestOf: from.Files.Digest,
		dir:      from.Dir,
		tree:     from.Tree,
		content:  from.Files,
		resumed:  from.Resumed,
		step:     step,
	})
	for i, e := range from.Tree.Files() {
		if ignored.Test(uint(i)) {
			receipt.LeftOut++
			receipt.LeftOutBytes += e.Size
		}
	}
	receipt.IsReplaced = d.Catalogue.isReplaced(from)
	if hasUnwanted && receipt.Omitted == "" {
		receipt.Omitted = someUnwanted
	}
	return receipt, err
}

// FindPlaced implements Keeper.
func (d Directory) FindPlaced(ctx context.Context, from Delivery) error {
	return from.Staged.FindPlaced(ctx, from.Dir)
}

// A placement is a tree to place, from a transfer or a pipe.
type placement struct {
	set      packetio.SetID
	signedAt time.Time
	signer   string
	digestOf func(entry int) fingerprint.Digest
	dir      safefs.Dir
	tree     *inputset.Tree
	content  place.Content
	resumed  bool
	step     int64
	ignored  bitset.BitSet
	onPlaced func(entry int) // may be nil
}

func (d Directory) place(ctx context.Context, p placement) (Receipt, error) {
	outdated, err := d.admitNames(p)
	if err != nil {
		return Receipt{}, err
	}
	var (
		receipt Receipt
		refused NameError
	)
	_, err = place.Tree(ctx, p.dir, p.tree, p.content, place.Options{
		Existing:    d.Existing,
		UnsafeLinks: d.UnsafeLinks,
		Resumed:     p.resumed,
		Outdated:    outdated,
		Step:        p.step,
		Ignored:     p.ignored,
		OnFile: func(entry int, path string, size int64) {
			if p.onPlaced != nil {
				p.onPlaced(entry)
			}
			d.Emit(report.File{Set: p.set, Path: path, Bytes: size, Hash: p.digestOf(entry).Hex(), Signer: p.signer})
		},
		OnWarning: func(message string) { d.Emit(report.Warning{Message: message}) },
		OnOmitted: func(path, why string) {
			if receipt.Omitted == "" {
				receipt.Omitted = fmt.Sprintf("%q was not stored: %s", path, why)
			}
		},
		OnRefused: func(err error) {
			refused.Count++
			if refused.First == nil {
				refused.First = err
			}
			d.Emit(report.Warn(err))
		},
	})
	if err == nil && refused.Count > 0 {
		err = &refused
	}
	return receipt, err
}

// admitNames records the names that signed files are about to get. It returns
// those that files signed later have had.
func (d Directory) admitNames(p placement) (outdated map[string]bool, err error) {
	if p.signedAt.IsZero() {
		return nil, nil
	}
	var names []string
	for i, e := range p.tree.Entries {
		isPlaced := (e.Kind != inputset.File || p.content.Has(i)) && !p.ignored.Test(uint(i))
		if e.Kind != inputset.Directory && isPlaced {
			names = append(names, p.tree.Path(i))
		}
	}
	return d.History.Admit(p.dir, names, p.signedAt)
}
