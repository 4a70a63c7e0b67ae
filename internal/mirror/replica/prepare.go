package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
)

// A preparation builds the files of a change, and only looks at the tree.
type preparation struct {
	*change
	replica *Replica
	way     *way
	// altered are the listed entries that somebody has changed or removed, in order.
	altered []*bundle.Entry
}

func (r *Replica) prepare(ctx context.Context, c *change, b *bundle.Opened, from Arrival) (_ *bundle.Files, err error) {
	if err := r.removeTemps(); err != nil { // a kill may have left some
		return nil, err
	}
	p := &preparation{change: c, replica: r, way: newWay(r.in.Dir)}
	defer func() { err = errors.Join(err, p.way.close()) }()
	if c.manifest.Kind == bundle.Update {
		if err := p.survey(ctx); err != nil {
			return nil, err
		}
	}
	site := bundle.Site{Work: r.work, Limits: r.in.Limits, Present: p.findPresent(ctx), OpenHeld: p.openHeld}
	files, err := bundle.Unpack(ctx, b, site)
	if mismatch, ok := errors.AsType[*bundle.MismatchError](err); ok {
		return nil, p.behind(ctx, mismatch.Error())
	}
	if missing, ok := errors.AsType[missingError](err); ok {
		return nil, p.behind(ctx, missing.Error())
	}
	if err == nil {
		p.warnOfAltered(from.Label)
	}
	return files, err
}

// survey looks at all that is listed. It fails if a directory that the update needs is no more.
func (p *preparation) survey(ctx context.Context) error {
	for e := range p.old.all() {
		if err := ctx.Err(); err != nil {
			return err
		}
		info, err := p.way.lstat(e.Path)
		if e.Kind == inputset.Symlink && err != nil && !p.replica.mayLink(e) {
			continue
		}
		if err != nil || !p.way.looksLike(e, info) {
			p.altered = append(p.altered, e)
		} else if isLeftOpen(e, info) {
			p.way.lent[e.Path] = info.Mode()&^fs.ModePerm | e.Attributes().FileMode().Perm()
		}
	}
	for _, e := range p.altered {
		if e.IsDir() && p.needsDirectory(e.Path) {
			return &BehindError{Why: fmt.Sprintf("the directory %q has been removed or replaced here", e.Path)}
		}
	}
	return nil
}

// isLeftOpen reports whether a directory still has the permissions that a receiver which was killed has lent itself.
func isLeftOpen(e *bundle.Entry, info fs.FileInfo) bool {
	wanted := e.Attributes().FileMode().Perm()
	return e.IsDir() && e.Mode != body.NoMode && wanted&toLook != toLook && info.Mode().Perm() == wanted|toLook
}

// needsDirectory reports whether an old directory stays, and is at the top or has changes in it.
func (p *preparation) needsDirectory(dir string) bool {
	if e := p.new.find(dir); e == nil || !e.IsDir() {
		return false
	}
	items := p.manifest.Items
	i, isItem := slices.BinarySearchFunc(items, dir, func(item bundle.Item, dir string) int { return bundle.ComparePaths(item.Path, dir) })
	return bundle.Parent(dir) == "." || isItem || i < len(items) && bundle.IsBelow(items[i].Path, dir)
}

// findPresent returns the files that need not be built: those that are in place, and those
// that are only renamed. It gives each of the latter a second name, so that they take no room.
func (p *preparation) findPresent(ctx context.Context) map[int]string {
	present := map[int]string{}
	isTried := map[string]bool{}
	for i := range p.manifest.Items {
		item := &p.manifest.Items[i]
		if !item.IsFile() {
			continue
		}
		listed := p.old.find(item.Path)
		mayBeInPlace := listed == nil || listed.Digest == item.Digest
		if mayBeInPlace && !p.isInTheWay(item.Path) && p.way.has(ctx, item.Path, &item.Entry) {
			present[i] = item.Path
			continue
		}
		if len(item.Runs) != 1 || item.Runs[0].From != bundle.Held {
			continue
		}
		original := p.manifest.Held[item.Runs[0].File]
		if isTried[original] || p.new.find(original) != nil || p.old.find(original).Digest != item.Digest {
			continue
		}
		isTried[original] = true
		if !p.way.has(ctx, original, &item.Entry) {
			continue
		}
		if temp, err := p.link(original, i); err == nil { // otherwise it is copied
			present[i] = temp
		}
	}
	return present
}

// findDelivered returns the files of an update that has been applied, or none unless they are all in place.
func (r *Replica) findDelivered(ctx context.Context, m *bundle.Manifest) *bundle.Files {
	w := newWay(r.in.Dir)
	defer func() { _ = w.close() }() // the next survey mends a mode that this cannot give back
	site := bundle.Site{Work: r.work, Present: map[int]string{}}
	for i := range m.Items {
		item := &m.Items[i]
		if listed := r.listing.entries.find(item.Path); listed == nil || *listed != item.Entry || item.IsFile() && !w.has(ctx, item.Path, &item.Entry) {
			return bundle.FilesAt(new(bundle.Manifest), site)
		}
		site.Present[i] = item.Path
	}
	return bundle.FilesAt(m, site)
}

// isInTheWay reports whether a new path leads to an old entry that goes first, as "A" may lead to "a".
func (p *preparation) isInTheWay(name string) bool {
	return len(p.inTheWay) > 0 && p.old.find(name) == nil && p.replica.foldsNames()
}

func (p *preparation) link(original string, item int) (temp string, err error) {
	if temp, err = p.replica.freeTemp(item); err != nil {
		return "", err
	}
	return temp, p.replica.in.Dir.Link(original, temp)
}

// A missingError reports a held file that is no longer there.
type missingError string

func (e missingError) Error() string {
	return fmt.Sprintf("it builds on %q, which has been removed or replaced here", string(e))
}

func (p *preparation) openHeld(name string) (*os.File, error) {
	f, err := p.way.open(name)
	if errors.Is(err, fs.ErrNotExist) || isUnstorable(err) {
		return nil, missingError(name)
	}
	return f, err
}

// behind is for an update that needs bytes which somebody has changed. One that has whole
// files will mend the tree, if it writes or removes all that is wrong. Otherwise it takes everything.
func (p *preparation) behind(ctx context.Context, why string) error {
	e := &BehindError{Why: why}
	staysWrong := slices.ContainsFunc(p.altered, func(e *bundle.Entry) bool { return !p.renews(e.Path) }) ||
		slices.ContainsFunc(p.manifest.Held, func(name string) bool { return !p.renews(name) && !p.way.has(ctx, name, p.old.find(name)) })
	if err := ctx.Err(); err != nil {
		return err
	}
	if !staysWrong {
		e.Since = p.replica.listing.version.Ref()
		e.Since.WholeFiles = true
	}
	return e
}

// An AlteredError reports entries that differ from what a mirror has delivered, and that its update leaves so.
type AlteredError struct {
	Label, First string
	Count        int64
}

func (e *AlteredError) Error() string {
	return fmt.Sprintf("this update of %q does not mend %s that somebody has changed or removed here, such as %q",
		e.Label, units.Count(e.Count, "path"), e.First)
}

func (p *preparation) warnOfAltered(label string) {
	if i := slices.IndexFunc(p.altered, p.isOverwritten); i >= 0 {
		p.replica.warn("this update of %q replaces what somebody has changed here, such as %q", label, p.altered[i].Path)
	}
	left := slices.DeleteFunc(p.altered, func(e *bundle.Entry) bool { return p.renews(e.Path) })
	if len(left) > 0 {
		p.replica.in.Emit(report.Warn(&AlteredError{Label: label, First: left[0].Path, Count: int64(len(left))}))
		p.unmended = fmt.Sprintf("the mirror is not exact at %q", left[0].Path)
	}
}

func (p *preparation) isOverwritten(altered *bundle.Entry) bool {
	if altered.IsDir() || p.item(altered.Path) == nil {
		return false
	}
	_, err := p.way.lstat(altered.Path)
	return err == nil
}
