package place

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	// A batch is large enough that its sync costs little beside its writing, and
	// small enough that the few which are on the disk twice take little room.
	batchFiles = 4096
	batchBytes = 64 << 20

	// batchesAhead is how many batches are under way beside the one that is named.
	batchesAhead = 2

	// neighbours is how many files in a row one goroutine makes.
	neighbours = 128

	// nameAttempts bounds how often a file is numbered again, because another
	// process took its name at the same moment.
	nameAttempts = 100
)

// A batch of files is made while the ones before it are named.
type batch struct {
	files []made
	size  int64
	ready errgroup.Group // ends when the files are made and synced
}

// A made file is one that waits under a temporary name.
type made struct {
	entry      int
	temp       string
	wasThere   bool  // so it is not made, and only keeps its turn
	attributes error // why they could not be set
}

func (p *placer) file(ctx context.Context, i int) error {
	e := &p.tree.Entries[i]
	if !p.content.Has(i) {
		return nil
	}
	m := made{entry: i}
	if !p.dirs[e.Parent].fresh { // the file may be there already
		t, err := p.resolve(ctx, i)
		if err != nil {
			return ofName(err)
		}
		if !t.write {
			p.settle(i, t)
			m.wasThere = true
		}
		if t.skipped {
			return nil
		}
	}
	if e.Size > safefs.LargestFATFile {
		if err := limits.CheckFileSize(e.Size, p.dir.Disk()); err != nil {
			return nameError{error: err}
		}
	}
	return p.enqueue(ctx, m)
}

// enqueue adds a file to the next batch, and starts on that once it is full.
func (p *placer) enqueue(ctx context.Context, m made) error {
	if p.next == nil {
		p.next = new(batch)
	}
	b := p.next
	b.files = append(b.files, m)
	b.size += p.tree.Entries[m.entry].Size
	switch {
	case len(b.files) < batchFiles && b.size < cmp.Or(p.Step, batchBytes):
		return nil
	case p.Step == 0:
		return p.advance(ctx, batchesAhead)
	}
	if err := p.advance(ctx, 0); err != nil {
		return err
	}
	return p.commit()
}

// advance starts to make the next batch, and names older ones until so few are left.
func (p *placer) advance(ctx context.Context, left int) error {
	if b := p.next; b != nil {
		p.next = nil
		p.making = append(p.making, b)
		b.ready.Go(func() error { return p.prepare(ctx, b.files) })
	}
	for len(p.making) > left {
		b := p.making[0]
		p.making = p.making[1:]
		if err := b.ready.Wait(); err != nil {
			return err
		}
		if err := p.name(ctx, b.files); err != nil {
			return err
		}
		if left == 0 { // one commit will do for them all
			continue
		}
		if err := p.commit(); err != nil {
			return err
		}
	}
	return nil
}

// makers is how many goroutines make files. Half of them wait for the disk.
func makers() int {
	const most = 32
	return min(2*parallel.Workers(0), most, safefs.SpareDescriptors())
}

// prepare makes files, syncs them, and sets their attributes.
func (p *placer) prepare(ctx context.Context, files []made) error {
	p.maker.Lock()
	defer p.maker.Unlock()
	runs := slices.Collect(slices.Chunk(files, neighbours))
	return parallel.Try(makers(), len(runs), func(_, i int) error {
		if err := p.makeRun(ctx, runs[i]); err != nil {
			return err
		}
		at := p.dir.Cursor()
		defer at.Close()
		for j, m := range runs[i] {
			if !m.wasThere {
				runs[i][j].attributes = p.apply(at, m.temp, p.tree.Entries[m.entry].Attributes)
			}
		}
		return ctx.Err()
	})
}

func (p *placer) makeRun(ctx context.Context, files []made) error {
	temps := NewTempWriter(p.dir)
	for i, m := range files {
		if m.wasThere {
			continue
		}
		temp, err := p.content.Make(ctx, m.entry, temps)
		if err != nil {
			return errors.Join(err, temps.Close())
		}
		files[i].temp = temp
	}
	return temps.Close()
}

func (p *placer) name(ctx context.Context, files []made) error {
	from := p.dir.Cursor()
	defer from.Close()
	to := p.dir.Cursor()
	defer to.Close()
	for _, m := range files {
		if m.wasThere {
			p.named = append(p.named, m.entry)
			continue
		}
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
	for attempt := 0; errors.Is(err, fs.ErrExist) && attempt < nameAttempts; attempt++ {
		t, err = p.resolve(ctx, m.entry)
		switch {
		case err != nil:
			return ofName(err)
		case !t.write:
			p.settle(m.entry, t)
			return nil
		case t.existing == nil:
			err = from.MoveNew(m.temp, to, t.path)
		default:
			if e.Mode == body.NoMode && t.existing.Mode().IsRegular() {
				m.attributes = errors.Join(m.attributes, p.dir.Chmod(m.temp, t.existing.Mode().Perm()))
			}
			err = p.Keeper.replace(t, e, func() error { return p.dir.Move(m.temp, t.path) })
		}
	}
	if err != nil {
		return ofName(err)
	}
	p.warnOfAttributes(t.path, m.attributes)
	p.settle(m.entry, t)
	p.named = append(p.named, m.entry)
	return nil
}
