package replica

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"path"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/place"
)

const (
	intentName  = "intent"
	intentMagic = "P3CMPLAN"
	// clearedName marks that what was in the way has gone, so that its names are the new entries'.
	clearedName = "cleared"
)

// An intent is an update whose files are all built.
type intent struct {
	from     Arrival
	manifest []byte
}

func (i *intent) write(f *bundle.Fields) {
	f.Bytes(i.from.Set[:])
	f.Text(i.from.Label)
	f.Text(i.from.Signer)
	f.Text(string(i.manifest))
}

func (i *intent) read(r *bundle.FieldReader) {
	r.Bytes(i.from.Set[:])
	i.from.Label = r.Text()
	i.from.Signer = r.Text()
	i.manifest = []byte(r.Text())
}

// intend makes the built files' names durable, and then the intent.
func (r *Replica) intend(c *change, manifest []byte, from Arrival) error {
	temps, err := r.tempDirs()
	if err == nil {
		err = r.in.Dir.Sync(append(temps, r.work.File(".")))
	}
	if err == nil {
		err = r.claim(from.Signer)
	}
	if err != nil {
		return errors.Join(err, r.removeTemps())
	}
	if c.isEmpty() { // only the version is new
		manifest = (&bundle.Manifest{Header: c.manifest.Header}).Encode()
	}
	i := intent{from: from, manifest: manifest}
	return stored.Write(r.in.Dir, r.work.File(intentName), intentMagic, i.write)
}

// finishIntent commits the update that an earlier receiver has recorded, if there is one.
func (r *Replica) finishIntent(ctx context.Context) error {
	var i intent
	err := stored.Read(r.in.Dir, r.work.File(intentName), intentMagic, i.read)
	if errors.Is(err, fs.ErrNotExist) {
		return r.removeIfThere(clearedName)
	}
	if err != nil && !isDamaged(err) {
		return err
	}
	var c *change
	if err == nil {
		c, err = r.replan(i.manifest)
	}
	if err != nil { // the next update finds out what is wrong with the tree
		r.warn("the update of a mirror was cut short, and cannot be finished: %v", err)
		return r.dropIntent()
	}
	result, err := r.commit(ctx, c, i.from, laterTry)
	if behind, isBehind := errors.AsType[*BehindError](err); isBehind {
		r.warn("the update of %q was cut short, and cannot be finished: %v", i.from.Label, behind)
		return nil
	}
	r.finished = &result
	return err
}

func (r *Replica) replan(manifest []byte) (*change, error) {
	m, err := bundle.Parse(manifest, bundle.Limits{Memory: math.MaxInt64})
	if err != nil {
		return nil, err
	}
	if r.listing.version == m.To { // which was recorded last, so the old files are gone
		m.Held = nil
	}
	return r.newChange(m)
}

// dropIntent lets the intent go first, and durably: with it, a missing file counts as one that has its name.
func (r *Replica) dropIntent() error {
	if err := r.removeIfThere(intentName); err != nil {
		return err
	}
	if err := r.work.Sync(); err != nil {
		return err
	}
	return errors.Join(r.removeIfThere(clearedName), r.removeTemps())
}

func (r *Replica) tempDirs() (dirs []string, _ error) {
	entries, err := r.work.Entries()
	for _, e := range entries {
		if e.IsDir() {
			dirs = append(dirs, r.work.File(e.Name()))
		}
	}
	return dirs, err
}

func (r *Replica) removeTemps() error {
	dirs, err := r.tempDirs()
	for _, dir := range dirs {
		err = errors.Join(err, r.in.Dir.RemoveAll(dir))
	}
	return err
}

// freeTemp returns an item's temporary name, which nothing has, in a directory that is there.
func (r *Replica) freeTemp(item int) (string, error) {
	temp := place.TempName(r.work, item)
	if err := r.in.Dir.MkdirAll(path.Dir(temp), toWrite); err != nil {
		return "", err
	}
	return temp, r.in.Dir.RemoveAll(temp)
}
