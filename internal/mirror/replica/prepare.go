package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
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
		}
	}
	for _, e := range p.altered {
		if e.IsDir() && p.needsDirectory(e.Path) {
			return &BehindError{Mirror: p.manifest.Mirror, Why: fmt.Sprintf("the directory %q has been removed or replaced here", e.Path)}
		}
	}
	return nil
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
	isTaken := map[string]bool{}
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
		if isTaken[original] || p.new.find(original) != nil || !p.way.has(ctx, original, &item.Entry) {
			continue
		}
		if temp, err := p.link(original, i); err == nil { // otherwise it is copied
			present[i] = temp
			isTaken[original] = true
		}
	}
	return present
}

// isInTheWay reports whether a new path leads to an old entry that goes first, as "A" may lead to "a".
func (p *preparation) isInTheWay(name string) bool {
	return len(p.inTheWay) > 0 && p.old.find(name) == nil && p.replica.foldsNames()
}

func (p *preparation) link(original string, item int) (temp string, err error) {
	dir := p.replica.in.Dir
	temp = place.TempName(p.replica.work, item)
	if err := dir.MkdirAll(path.Dir(temp), toWrite); err != nil {
		return "", err
	}
	return temp, dir.Link(original, temp)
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
	e := &BehindError{Mirror: p.manifest.Mirror, Why: why}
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
	left := slices.DeleteFunc(p.altered, func(e *bundle.Entry) bool { return p.renews(e.Path) })
	if len(left) > 0 {
		p.replica.in.Emit(report.Warn(&AlteredError{Label: label, First: left[0].Path, Count: int64(len(left))}))
	}
}
