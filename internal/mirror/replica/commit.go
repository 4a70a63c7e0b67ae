package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"syscall"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A committer changes the tree. Each step looks at what is there, so that it can be done again.
type committer struct {
	*change
	replica *Replica
	from    Arrival
	try     try
	way     *way
	temps   *safefs.Cursor
	keeper  place.Keeper

	touched  map[string]bool // the directories whose content or attributes have changed
	unsynced map[string]bool
	result   Result
	lost     string // the first entry that was built, and is gone
}

// A try says whether some files may have their names already.
type try int

const (
	firstTry try = iota
	laterTry
)

// commit is not stopped by its context, which would leave the tree between two versions for longer.
func (r *Replica) commit(ctx context.Context, c *change, from Arrival, try try) (Result, error) {
	k := &committer{
		change:   c,
		replica:  r,
		from:     from,
		try:      try,
		way:      newWay(r.in.Dir),
		temps:    r.in.Dir.Cursor(),
		touched:  map[string]bool{},
		unsynced: map[string]bool{},
		result:   Result{Set: from.Set, Version: c.manifest.To, IsRepeat: c.isEmpty(), Omitted: c.unmended},
	}
	k.keeper = place.Keeper{Dir: r.in.Dir, OnKept: func(name, kept string) {
		r.warn("%q is in the way of the mirror, and has been moved to %q", name, kept)
	}}
	err := k.changeTree(context.WithoutCancel(ctx))
	if err := errors.Join(err, k.temps.Close(), k.way.close()); err != nil {
		return k.result, fmt.Errorf("the mirror is between two versions: %w", err)
	}

	r.listing = listing{version: c.manifest.To, entries: c.new}
	if k.lost != "" { // only a full update fits such a tree
		r.listing.version = bundle.Version{Made: c.manifest.To.Made}
	}
	if err := stored.Write(r.in.Dir, r.work.File(listingName), listingMagic, r.listing.write); err != nil {
		return k.result, err
	}
	if err := r.dropIntent(); err != nil {
		return k.result, err
	}
	if k.lost != "" {
		return k.result, &BehindError{Why: fmt.Sprintf("somebody has taken away %q, or its directory, in the middle of the update", k.lost), IsTorn: true}
	}
	if len(k.result.Unstored) == 0 {
		r.report(from, k.result)
	}
	return k.result, nil
}

func (k *committer) changeTree(ctx context.Context) error {
	if err := k.clearWay(ctx); err != nil {
		return err
	}
	if err := k.each(ctx, (*bundle.Item).IsDir, k.makeDirectory); err != nil {
		return err
	}
	for _, turn := range k.turns() {
		if err := k.placeAll(ctx, turn); err != nil {
			return err
		}
	}
	if err := k.removeAll(ctx, k.obsolete); err != nil {
		return err
	}
	return k.finishDirectories()
}

func (k *committer) clearWay(ctx context.Context) error {
	dir := k.replica.in.Dir
	marker := k.replica.work.File(clearedName)
	if isCleared, err := dir.Has(marker); isCleared || err != nil || len(k.inTheWay) == 0 {
		return err
	}
	if err := k.removeAll(ctx, k.inTheWay); err != nil {
		return err
	}
	if err := dir.WriteFile(marker, nil, 0o600); err != nil {
		return err
	}
	return k.replica.work.Sync()
}

func (k *committer) turns() []uint8 {
	turns := map[uint8]bool{}
	for i := range k.manifest.Items {
		turns[k.manifest.Items[i].Turn] = true
	}
	return slices.Sorted(maps.Keys(turns))
}

// placeAll names the files and then the links of one turn, durably.
func (k *committer) placeAll(ctx context.Context, turn uint8) error {
	isFile := func(item *bundle.Item) bool { return item.Turn == turn && item.IsFile() }
	isLink := func(item *bundle.Item) bool { return item.Turn == turn && item.Kind == inputset.Symlink }
	if err := k.each(ctx, isFile, k.placeFile); err != nil {
		return err
	}
	if err := k.each(ctx, isLink, k.makeLink); err != nil {
		return err
	}
	return k.sync()
}

// errUnstorable marks a failure that no later try would mend.
var errUnstorable = errors.New("this file system cannot hold it")

func isUnstorable(err error) bool {
	return errors.Is(err, errUnstorable) || errors.Is(err, syscall.ENAMETOOLONG) || errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.EILSEQ)
}

// each does one thing for some of the items. One that cannot be stored keeps no other back.
func (k *committer) each(ctx context.Context, isChosen func(*bundle.Item) bool, do func(context.Context, int, *bundle.Item) error) error {
	for i := range k.manifest.Items {
		item := &k.manifest.Items[i]
		if !isChosen(item) {
			continue
		}
		k.touch(bundle.Parent(item.Path))
		err := do(ctx, i, item)
		switch {
		case err == nil:
		case isUnstorable(err):
			err = fmt.Errorf("cannot store %q: %w", item.Path, err)
			k.result.Unstored = append(k.result.Unstored, err)
			k.replica.in.Emit(report.Warn(err))
		case errors.Is(err, fs.ErrNotExist):
			k.lost = cmp.Or(k.lost, item.Path)
		default:
			return fmt.Errorf("cannot store %q: %w", item.Path, err)
		}
	}
	return nil
}

func (k *committer) touch(dir string) {
	k.touched[dir] = true
	k.unsynced[dir] = true
}

// occupant returns what has a path, or nil, and makes sure that its directory can be changed.
func (k *committer) occupant(path string) (fs.FileInfo, error) {
	dir, name, err := k.way.beside(path, toWrite)
	if err != nil {
		return nil, err
	}
	info, err := dir.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return info, err
}

func (k *committer) makeDirectory(_ context.Context, _ int, item *bundle.Item) error {
	k.touch(item.Path)
	there, err := k.occupant(item.Path)
	if err != nil || there != nil && there.IsDir() {
		return err
	}
	if there != nil {
		if err := k.setAside(item.Path, there); err != nil {
			return err
		}
	}
	mode := fs.ModePerm
	if wanted := item.Attributes(); wanted.Mode != body.NoMode { // never more open than it will be
		mode = wanted.FileMode().Perm() | toWrite
	}
	err = k.replica.in.Dir.Mkdir(item.Path, mode)
	if isUnstorable(err) {
		k.way.unstorable[item.Path] = true
	}
	return err
}

// makeRoom returns what is at the path of a file or link, if that can be replaced in one step.
func (k *committer) makeRoom(path string) (fs.FileInfo, error) {
	there, err := k.occupant(path)
	if err != nil || there == nil || !there.IsDir() {
		return there, err
	}
	return nil, k.setAside(path, there)
}

func (k *committer) placeFile(ctx context.Context, i int, item *bundle.Item) error {
	there, err := k.makeRoom(item.Path)
	if err != nil {
		return err
	}
	temp := place.TempName(k.replica.work, i)
	_, err = k.replica.in.Dir.Lstat(temp)
	switch {
	case err == nil:
		if err := k.rename(temp, item, there != nil); err != nil {
			return err
		}
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case there == nil || !there.Mode().IsRegular() || k.try == laterTry && !k.way.has(ctx, item.Path, &item.Entry):
		return fs.ErrNotExist
	default: // it was in place, or has got its name before a restart
		k.setAttributes(k.way.at, item.Path, &item.Entry)
	}
	k.replica.in.Emit(report.File{Set: k.from.Set, Path: item.Path, Bytes: item.Size, Hash: item.Digest.Hex(), Signer: k.from.Signer})
	return nil
}

func (k *committer) rename(temp string, item *bundle.Item, isTaken bool) (err error) {
	k.setAttributes(k.temps, temp, &item.Entry)
	if isTaken {
		err = k.replica.in.Dir.Move(temp, item.Path)
	} else {
		err = k.temps.MoveNew(temp, k.way.at, item.Path)
	}
	if err == nil {
		k.result.Written++
	}
	return err
}

// setAttributes only warns. Some file systems keep none, which is no reason to withhold a file.
func (k *committer) setAttributes(at *safefs.Cursor, name string, e *bundle.Entry) {
	if err := place.SetModeAndTime(at, name, e.Attributes()); err != nil {
		k.replica.warn("cannot set the attributes of %q: %v", e.Path, err)
	}
}

// finishDirectories gives those that have changed their modes and times, deepest first.
func (k *committer) finishDirectories() error {
	for _, e := range k.inTheWay { // which a restart does not look at again
		k.touched[bundle.Parent(e.Path)] = true
	}
	for _, dir := range slices.Backward(slices.SortedFunc(maps.Keys(k.touched), bundle.ComparePaths)) {
		e := k.new.find(dir)
		if e == nil || !e.IsDir() || k.way.enter(dir, toLook) != nil {
			continue
		}
		if e.Mode != body.NoMode {
			k.way.forget(dir)
		}
		k.setAttributes(k.way.at, dir, e)
	}
	return nil
}

// sync makes the names so far durable.
func (k *committer) sync() error {
	dirs := slices.DeleteFunc(slices.Collect(maps.Keys(k.unsynced)), func(dir string) bool { return k.way.enter(dir, toLook) != nil })
	clear(k.unsynced)
	return k.replica.in.Dir.Sync(dirs)
}
