package origin

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/source"
)

// Options say what an update is to be.
type Options struct {
	// Since are the versions that it must fit. If there is none, or one is zero, it has everything.
	Since []bundle.Ref
	// Last are the files that get their names after the others, in this order.
	Last   []glob.Set
	Memory int64
}

// An Update is a bundle that leads to a version.
type Update struct {
	*bundle.Bundle
	Version bundle.Version
	// Since are the versions that it starts from. A full one has only the zero one.
	Since []bundle.Ref
	// Deleted counts the files and links that it deletes from all those versions.
	Deleted int64
	// ReplacesAll says that no name at the top of those versions is left.
	ReplacesAll bool
}

// Prepare packs an update to the tree that a scan has found, and stores that as a version if it
// is a new one. From the same versions and an unchanged tree, it makes the same bundle again.
func (o *Origin) Prepare(ctx context.Context, files *source.Files, options Options) (*Update, error) {
	since, refs, err := o.state.resolve(options.Since)
	if err != nil {
		return nil, err
	}
	u := &updater{
		comparison: compare(&o.state, files, since),
		chunks:     &o.chunks,
		last:       options.Last,
		packer:     bundle.NewPacker(files, bundle.FinestGrain, options.Memory),
		lists:      map[fingerprint.Digest]chunkList{},
	}
	header, err := o.pack(ctx, u, since, refs)
	if err != nil {
		u.packer.Discard()
		return nil, err
	}
	packed, err := u.packer.Finish(header, u.removed)
	if err != nil {
		return nil, err
	}
	return &Update{Bundle: packed, Version: header.To, Since: refs, Deleted: u.deletions(), ReplacesAll: u.replacesAll()}, nil
}

// resolve returns the versions in order and each once, and their full names.
func (s *state) resolve(wanted []bundle.Ref) (since []bundle.Version, refs []bundle.Ref, _ error) {
	for _, ref := range wanted {
		v, err := s.find(ref)
		if err != nil {
			return nil, nil, err
		}
		since = append(since, v)
	}
	if len(since) == 0 || slices.Contains(since, bundle.Version{}) {
		return nil, []bundle.Ref{{}}, nil
	}
	slices.SortFunc(since, func(a, b bundle.Version) int { return cmp.Compare(a.Number, b.Number) })
	since = slices.Compact(since)
	for _, v := range since {
		ref := v.Ref()
		ref.WholeFiles = slices.ContainsFunc(wanted, func(r bundle.Ref) bool { return r.WholeFiles })
		refs = append(refs, ref)
	}
	return since, refs, nil
}

// pack reads what has changed, and saves the state.
func (o *Origin) pack(ctx context.Context, u *updater, since []bundle.Version, refs []bundle.Ref) (bundle.Header, error) {
	if err := u.packChanges(ctx, refs[0].WholeFiles); err != nil {
		return bundle.Header{}, err
	}
	hasChanged := o.state.advance(u.present, time.Now())
	header := bundle.Header{Kind: bundle.Update, Mirror: o.state.mirror, To: o.state.latest()}
	if len(since) == 0 {
		header.Kind = bundle.Full
	}
	for _, v := range since {
		if v.Tree != header.To.Tree { // which any update fits
			header.From = append(header.From, v.Tree)
		}
	}
	if isNews := header.Kind == bundle.Full || len(header.From) > 0; isNews && !slices.Equal(o.state.lastSince, refs) {
		o.state.lastSince = refs
		hasChanged = true
	}
	if !hasChanged {
		return header, nil
	}
	return header, o.save()
}

// An updater packs the entries that differ from what the receivers hold, and completes their records.
type updater struct {
	*comparison
	chunks *chunkFile
	last   []glob.Set
	packer *bundle.Packer

	origins map[*record]bundle.Origin // of the files that are held, and are about to change
	lists   map[fingerprint.Digest]chunkList
}

func (u *updater) packChanges(ctx context.Context, wholeFiles bool) error {
	var changed []int
	for entry := range u.present {
		if !u.isUnchanged(entry) {
			changed = append(changed, entry)
		}
	}
	if err := u.awaitSettled(ctx, changed); err != nil {
		return err
	}
	// This comes first, so that the bundle follows from the files' content alone.
	for _, entry := range changed {
		if err := u.digestIfTouched(ctx, entry); err != nil {
			return err
		}
	}
	changed = slices.DeleteFunc(changed, u.isUnchanged)

	if !wholeFiles && slices.ContainsFunc(changed, func(entry int) bool { return u.present[entry].IsFile() }) {
		u.offerHeld()
	}
	for _, entry := range changed {
		if err := u.packEntry(ctx, entry); err != nil {
			return err
		}
	}
	return nil
}

// digestIfTouched reads a file that looks like the one which is held.
func (u *updater) digestIfTouched(ctx context.Context, entry int) (err error) {
	r := &u.present[entry]
	held := u.held[entry]
	if !r.IsFile() || held == nil || !r.looksLike(held) || r.Digest != (fingerprint.Digest{}) {
		return nil
	}
	r.Digest, err = u.packer.Digest(ctx, entry)
	if r.Digest == held.Digest {
		r.chunks = held.chunks
	}
	return err
}

// offerHeld tells the packer what the receivers hold. The files that go or change come first,
// since their content is the likeliest to turn up again, and the memory may not do for all.
func (u *updater) offerHeld() {
	u.origins = map[*record]bundle.Origin{}
	offer := func(r *record) bundle.Origin {
		at := u.packer.Hold(&r.Entry)
		u.noteList(r)
		if u.packer.HasRoomToIndex() {
			u.packer.Index(at, u.chunks.load(r))
		}
		return at
	}
	for _, r := range u.gone {
		if r.IsFile() {
			offer(r)
		}
	}
	for entry, r := range u.held {
		if r != nil && r.IsFile() && !u.isUnchanged(entry) {
			u.origins[r] = offer(r)
		}
	}
	for entry, r := range u.held {
		if r != nil && r.IsFile() && u.isUnchanged(entry) {
			offer(r)
		}
	}
}

func (u *updater) noteList(r *record) {
	if r.chunks.count > 0 {
		u.lists[r.Digest] = r.chunks
	}
}

// awaitSettled waits until any further write to a file that is to be read would give it another
// change time. Otherwise the next update could miss that write.
func (u *updater) awaitSettled(ctx context.Context, entries []int) error {
	// A file system's clock ticks with the kernel's, or in whole seconds, or on FAT in two.
	const fineTick, coarseTick = 20 * time.Millisecond, 2 * time.Second
	var wait time.Duration
	now := time.Now()
	for _, entry := range entries {
		r := &u.present[entry]
		if r.mark.Changed == 0 || r.Digest != (fingerprint.Digest{}) {
			continue
		}
		tick := fineTick
		if r.mark.Changed%int64(time.Second) == 0 {
			tick = coarseTick
		}
		wait = max(wait, min(time.Unix(0, r.mark.Changed).Add(tick).Sub(now), tick))
	}
	select {
	case <-time.After(wait):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (u *updater) packEntry(ctx context.Context, entry int) error {
	r := &u.present[entry]
	held := u.held[entry]
	var before bundle.Predecessor
	if at, isOffered := u.origins[held]; isOffered {
		before = bundle.Predecessor{At: at, Digest: held.Digest, Chunks: u.chunks.load(held)}
	}
	item := bundle.Item{Entry: r.Entry, Turn: u.turnOf(&r.Entry)}
	chunks, err := u.packer.Add(ctx, entry, &item, before)
	if err != nil {
		return err
	}
	if r.Digest != item.Digest || r.chunks.count == 0 {
		r.Digest = item.Digest
		r.chunks = u.lists[r.Digest]
	}
	if r.chunks.count == 0 {
		r.chunks, err = u.chunks.add(chunks)
	}
	u.noteList(r)
	return err
}

func (u *updater) turnOf(e *bundle.Entry) uint8 {
	for i, patterns := range slices.Backward(u.last) {
		if !e.IsDir() && patterns.Selects(e.Path, false) {
			return uint8(i + 1)
		}
	}
	return 0
}
