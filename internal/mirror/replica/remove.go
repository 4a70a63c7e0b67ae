package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/par3cast/par3cast/internal/bundle"
)

// removeAll removes old entries, each directory after its content, durably.
func (k *committer) removeAll(ctx context.Context, old []*bundle.Entry) error {
	for _, e := range slices.Backward(old) {
		if err := k.remove(ctx, e); err != nil {
			return fmt.Errorf("cannot delete %q: %w", e.Path, err)
		}
	}
	return k.sync()
}

// remove deletes only what is still as the mirror has delivered it.
func (k *committer) remove(ctx context.Context, e *bundle.Entry) error {
	k.touch(bundle.Parent(e.Path))
	there, err := k.occupant(e.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist) || isUnstorable(err):
		return nil
	case err != nil || there == nil:
		return err
	case e.IsDir() && there.IsDir():
		return k.removeDirectory(e.Path)
	case k.way.looksLike(e, there) || e.IsFile() && k.way.has(ctx, e.Path, e):
		k.result.Deleted++
		return k.replica.in.Dir.Remove(e.Path)
	}
	k.replica.warn("did not delete %q: it is not what the mirror has delivered", e.Path)
	return nil
}

func (k *committer) removeDirectory(path string) error {
	mode, wasLent := k.way.lent[path]
	k.way.forget(path)
	err := k.replica.in.Dir.Remove(path)
	if !errors.Is(err, fs.ErrExist) { // which is also "not empty"
		return err
	}
	if wasLent {
		k.way.lent[path] = mode
	}
	k.replica.warn("did not delete %q: it holds what the mirror has not delivered", path)
	return nil
}

// setAside keeps what is in the way, and is not the mirror's to delete.
func (k *committer) setAside(path string, there fs.FileInfo) error {
	if there.IsDir() {
		if err := k.way.enter(path, toWrite); err != nil { // moving it changes its ".."
			return err
		}
		k.way.forgetAll(path)
	}
	return k.keeper.MoveAside(path, there)
}
