// Package origin is the sending end of a mirror. It remembers the versions of a tree in a
// state directory, and packs what has changed since any of them.
//
// A version is stored before its update leaves, since a receiver may get an update whose send
// fails. Only [Origin.MarkSent] makes it the one that the next update starts from.
package origin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/safefs"
)

// The files in a state directory, beside that of the chunks.
const (
	stateName = "state"
	lockName  = "lock"
)

// An Origin is a state directory that is open. Only one goroutine may use it.
type Origin struct {
	dir    safefs.Dir // zero if there is none, and none is to be made
	lock   *os.File   // nil if nothing is to be written
	state  state
	chunks chunkFile
}

// Open locks a state directory, and makes it if it is missing.
func Open(name string) (*Origin, error) {
	dir, err := safefs.OpenWritable(name)
	if err != nil {
		return nil, err
	}
	o := &Origin{dir: dir}
	o.lock, err = dir.OpenFile(lockName, os.O_RDWR|os.O_CREATE, 0o666)
	if err == nil {
		err = safefs.Lock(o.lock)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use the state in %q: %w", name, err), o.Close())
	}
	return o.load()
}

// OpenToRead is like [Open], but the result changes nothing on the disk.
func OpenToRead(name string) (*Origin, error) {
	root, err := os.OpenRoot(name)
	if errors.Is(err, fs.ErrNotExist) {
		return new(Origin), nil
	}
	if err != nil {
		return nil, err
	}
	return (&Origin{dir: safefs.Dir{Root: root}}).load()
}

func (o *Origin) load() (*Origin, error) {
	err := stored.Read(o.dir, stateName, stateMagic, o.state.read)
	if errors.Is(err, fs.ErrNotExist) {
		_, err = rand.Read(o.state.mirror[:])
	}
	if err == nil {
		err = o.chunks.open(o.dir, o.state.generation, o.isWritable())
	}
	if err != nil {
		return nil, errors.Join(err, o.Close())
	}
	for i := range o.state.records { // new lists would take the place of those that are lost
		if list := &o.state.records[i].chunks; list.offset+list.size() > o.chunks.size {
			*list = chunkList{}
		}
	}
	return o, nil
}

func (o *Origin) isWritable() bool { return o.lock != nil }

// Close lets go of the directory.
func (o *Origin) Close() error {
	err := o.chunks.close()
	if o.lock != nil {
		err = errors.Join(err, o.lock.Close())
	}
	if o.dir.Root != nil {
		err = errors.Join(err, o.dir.Close())
	}
	return err
}

// LockPath returns a file that every state directory has.
func LockPath(dir string) string { return filepath.Join(dir, lockName) }

// Mirror returns the ID by which receivers know the mirror.
func (o *Origin) Mirror() bundle.MirrorID { return o.state.mirror }

// IsNew reports whether no receiver can have any version.
func (o *Origin) IsNew() bool { return len(o.state.versions) == 0 }

// LastSent returns the version of the latest send that has worked, or the zero one.
func (o *Origin) LastSent() bundle.Ref {
	for _, v := range slices.Backward(o.state.versions) {
		if v.wasSent {
			return v.Ref()
		}
	}
	return bundle.Ref{}
}

// LastSince returns the versions from which the latest update with any change has started.
func (o *Origin) LastSince() []bundle.Ref { return o.state.lastSince }

// An UnknownVersionError reports a version that the state does not have.
type UnknownVersionError struct {
	Ref            bundle.Ref
	Oldest, Newest bundle.Ref
}

func (e *UnknownVersionError) Error() string {
	if e.Newest.Number == 0 {
		return fmt.Sprintf("there is no version %v: nothing has been sent with this state directory", e.Ref)
	}
	return fmt.Sprintf("version %v is mistyped, too old or another mirror's: the state has those from %v to %v", e.Ref, e.Oldest, e.Newest)
}

// Check fails unless an update can start from a version.
func (o *Origin) Check(ref bundle.Ref) error {
	_, err := o.state.find(ref)
	return err
}

// Outdo makes the next update a later one than any so far, even if the tree is unchanged. That
// is for a receiver with a version of which a state from a backup knows nothing.
func (o *Origin) Outdo() {
	if n := len(o.state.versions); n > 0 && o.state.versions[n-1].wasSent {
		o.state.needsNewVersion = true
	}
}

// MarkSent has the next update start from a version.
func (o *Origin) MarkSent(sent bundle.Version) error {
	i := slices.IndexFunc(o.state.versions, func(v version) bool { return v.Version == sent })
	if o.state.versions[i].wasSent {
		return nil
	}
	o.state.versions[i].wasSent = true
	return o.save()
}

// save drops what is too old, and writes the rest.
func (o *Origin) save() error {
	if !o.isWritable() {
		return nil
	}
	o.state.prune()
	if err := o.chunks.commit(&o.state); err != nil {
		return fmt.Errorf("cannot write the state in %q: %w", o.dir.Name(), err)
	}
	if err := stored.Write(o.dir, stateName, stateMagic, o.state.write); err != nil {
		return err
	}
	o.chunks.removeOthers()
	return nil
}
