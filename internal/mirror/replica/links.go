package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
)

// mayLink is stricter than for an ordinary transfer. It allows ".." only at the start, since a
// later update could turn any directory on the way into a link.
func (r *Replica) mayLink(e *bundle.Entry) bool {
	rest := e.Target
	for strings.HasPrefix(rest, "../") {
		rest = rest[len("../"):]
	}
	climbsAgain := rest != ".." && slices.Contains(strings.Split(rest, "/"), "..")
	return r.in.UnsafeLinks || !climbsAgain && place.StaysInside(r.in.Dir, bundle.Parent(e.Path), e.Target)
}

// makeLink makes it beside the tree first, so that a kill leaves no temporary name there.
func (k *committer) makeLink(ctx context.Context, i int, item *bundle.Item) error {
	there, err := k.makeRoom(item.Path)
	if err != nil || there != nil && k.way.looksLike(&item.Entry, there) {
		return err
	}
	if !k.replica.mayLink(&item.Entry) {
		return k.omitLink(ctx, item)
	}
	temp, err := k.replica.freeTemp(i)
	if err != nil {
		return err
	}
	dir := k.replica.in.Dir
	err = dir.Symlink(item.Target, temp)
	if meansNoSuchLink(err) {
		return fmt.Errorf("%w: %v", errUnstorable, errors.Unwrap(err)) //nolint:errorlint // the cause must not pass for one that may go away
	}
	if err == nil {
		err = dir.Move(temp, item.Path)
	}
	if err == nil {
		k.result.Written++
	}
	return err
}

// meansNoSuchLink is for FAT, for Windows without the privilege, and for an empty target.
func meansNoSuchLink(err error) bool {
	if runtime.GOOS == "windows" {
		return err != nil && !safefs.IsFull(err)
	}
	return errors.Is(err, syscall.EPERM) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrNotExist)
}

// omitLink also removes what the link was to replace.
func (k *committer) omitLink(ctx context.Context, item *bundle.Item) error {
	why := fmt.Sprintf("its target %q may lead out of the directory", item.Target)
	k.replica.warn("did not make the link %q: %s", item.Path, why)
	if k.result.Omitted == "" {
		k.result.Omitted = fmt.Sprintf("%q was not stored: %s", item.Path, why)
	}
	if old := k.old.find(item.Path); old != nil {
		return k.remove(ctx, old)
	}
	return nil
}
