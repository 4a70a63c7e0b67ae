package place

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	batchFiles = 4096
	batchBytes = 64 << 20
	// neighbours is how many files in a row one goroutine makes.
	neighbours = 128
)

// A batch of files is synced together. While one is made, the one before is
// synced, and the one before that is named.
type batch struct {
	errgroup.Group
	files []made
	size  int64
}

type made struct {
	entry      int
	temp       string
	attributes error // why they could not be set
}

func (p *placer) file(ctx context.Context, i int) error {
	e := &p.tree.Entries[i]
	if !p.content.Has(i) {
		return nil
	}
	if !p.dirs[e.Parent].fresh { // the file may be there already
		if t, err := p.resolve(ctx, i); err != nil || !t.write {
			p.settle(i, t)
			return ofName(err)
		}
	}
	if p.next == nil {
		p.next = new(batch)
	}
	b := p.next
	if b.files, b.size = append(b.files, made{entry: i}), b.size+e.Size; len(b.files) >= batchFiles || b.size >= batchBytes {
		return p.advance(ctx, 2)
	}
	return nil
}

// advance starts to make the next batch, and names older ones until so few are left.
func (p *placer) advance(ctx context.Context, left int) error {
	if b := p.next; b != nil {
		p.making, p.next = append(p.making, b), nil
		b.Go(func() error { return p.prepare(ctx, b.files) })
	}
	for len(p.making) > left {
		b := p.making[0]
		p.making = p.making[1:]
		if err := b.Wait(); err != nil {
			return err
		}
		if err := p.name(ctx, b.files); err != nil {
			return err
		}
	}
	return nil
}

// prepare makes and syncs files.
func (p *placer) prepare(ctx context.Context, files []made) error {
	if err := p.makeAll(ctx, files); err != nil {
		return err
	}
	temps := make([]string, len(files))
	for i, m := range files {
		temps[i] = m.temp
	}
	return p.dir.Sync(temps)
}

func (p *placer) makeAll(ctx context.Context, files []made) error {
	p.maker.Lock()
	defer p.maker.Unlock()
	return parallel.Try(parallel.Workers(0), (len(files)+neighbours-1)/neighbours, func(_, run int) error {
		at := p.dir.Cursor()
		defer at.Close()
		for i := run * neighbours; i < min((run+1)*neighbours, len(files)); i++ {
			if err := p.makeOne(ctx, &files[i], at); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

func (p *placer) makeOne(ctx context.Context, m *made, at *safefs.Cursor) (err error) {
	if m.temp, err = p.content.Make(ctx, m.entry, at); err == nil {
		m.attributes = p.apply(at, m.temp, p.tree.Entries[m.entry].Attributes)
	}
	return err
}

func (p *placer) name(ctx context.Context, files []made) error {
	from, to := p.dir.Cursor(), p.dir.Cursor()
	defer from.Close()
	defer to.Close()
	for _, m := range files {
		if err := p.tolerate(m.entry, p.rename(ctx, m, from, to)); err != nil {
			return err
		}
	}
	clear(p.differs)
	return nil
}

func (p *placer) rename(ctx context.Context, m made, from, to *safefs.Cursor) error {
	e := &p.tree.Entries[m.entry]
	t := target{path: path.Join(p.dirs[e.Parent].path, e.Name), write: true}
	err := from.MoveNew(m.temp, to, t.path)
	if errors.Is(err, fs.ErrExist) {
		if t, err = p.resolve(ctx, m.entry); err != nil || !t.write {
			p.settle(m.entry, t)
			return ofName(err)
		}
		if e.Mode == body.NoMode && t.existing != nil && t.existing.Mode().IsRegular() {
			m.attributes = errors.Join(m.attributes, p.dir.Chmod(m.temp, t.existing.Mode().Perm()))
		}
		err = p.dir.Move(m.temp, t.path)
	}
	if err != nil {
		return ofName(err)
	}
	p.warnOfAttributes(t.path, m.attributes)
	p.settle(m.entry, t)
	return p.content.Placed(m.entry)
}

// apply sets a mode and time, and more if asked to.
func (p *placer) apply(at *safefs.Cursor, name string, a body.Attributes) (err error) {
	allowed := fs.ModePerm | fs.ModeSticky
	if p.Metadata {
		if err = p.dir.SetMetadata(name, a); err == nil { // a set-ID bit is safe only with its owner
			allowed |= fs.ModeSetuid | fs.ModeSetgid
		}
		if info, statErr := p.dir.Lstat(name); statErr == nil && a.FAT&1 != 0 && a.Mode == body.NoMode {
			a.Mode = uint16(info.Mode().Perm()) &^ 0o222
		}
	}
	if a.Mode != body.NoMode {
		err = errors.Join(err, at.Chmod(name, a.FileMode()&allowed))
	}
	if !a.ModTime.IsZero() {
		err = errors.Join(err, at.SetModTime(name, a.ModTime))
	}
	return err
}

// warnOfAttributes only warns. Some file systems keep no attributes, which is no
// reason to withhold a file.
func (p *placer) warnOfAttributes(name string, err error) {
	if err != nil {
		p.OnWarning(fmt.Sprintf("cannot set the attributes of %q: %v", name, err))
	}
}
