package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// This file has how an upkeep reads and writes a set's .par3 files.

// errNameTaken is for the index file, which can have no other name.
var errNameTaken = errors.New("something else has that name")

// freeName pads a volume's number for as long as something else has its name.
func (u *upkeep) freeName(name string) (string, error) {
	stem, _ := volume.Stem(name)
	label, isVolume := volume.ParseSuffix(volume.Suffix(name))
	for {
		taken, err := u.home.Has(name)
		if !taken || err != nil {
			return name, err
		}
		if !isVolume {
			return "", errNameTaken
		}
		label.FirstWidth++
		name = volume.IndexName(stem + label.Suffix())
	}
}

// publish writes a new file, which is open to the same users as the set's others.
func (u *upkeep) publish(ctx context.Context, name string, content func(io.Writer) error) error {
	model, err := os.Stat(u.member.layout.Example()) // it may be a link to another disk
	if err != nil {
		return err
	}
	if err := u.home.PublishLike(name, model, content); err != nil {
		return err
	}
	return u.finish(ctx, u.home, u.path(name))
}

// replace keeps the old file as a repair does: what has no packets of the set left may be a user's own.
func (u *upkeep) replace(ctx context.Context, path string, content func(io.Writer) error) error {
	file, err := u.locate(path)
	if err != nil {
		return err
	}
	defer file.dir.Close()
	thenKeep := func(w io.Writer) error {
		if err := content(w); err != nil {
			return err
		}
		if u.inputs.files[path].Renewed { // for another of its sets; what it was before is kept
			return nil
		}
		return u.keep(file)
	}
	switch {
	case file.isClosed: // its own mode would make the new one useless too
		var model fs.FileInfo
		if model, err = os.Stat(u.member.layout.Example()); err == nil {
			err = file.dir.Rewrite(file.name, model, thenKeep)
		}
	case file.info.Mode().IsRegular():
		err = file.dir.Rewrite(file.name, file.info, thenKeep)
	default:
		u.warnings = append(u.warnings, fmt.Sprintf("%q was neither a file nor a link to one of the set's, and is now a file", path))
		err = file.dir.Replace(file.name, thenKeep)
	}
	if err != nil {
		return err
	}
	return u.finish(ctx, file.dir, path)
}

// A location is where one of the set's files really is.
type location struct {
	dir  safefs.Dir
	name string
	info fs.FileInfo

	isClosed bool // to this user, so that nobody knows what it holds
}

// locate follows a link only to a file that has packets of the set, or is called .par3.
// Whoever can make a link beside a set must not get any other file replaced.
func (u *upkeep) locate(path string) (location, error) {
	if target, err := filepath.EvalSymlinks(path); err == nil && isLink(path) && isRegular(target) {
		file := u.inputs.files[path]
		if hasPar3Name(target) || file.Has(u.set.Catalog.ID) && file.IsPackets() {
			path = target
		}
	}
	dir, err := safefs.OpenWritable(filepath.Dir(path))
	if err != nil {
		return location{}, err
	}
	name := filepath.Base(path)
	info, err := dir.Lstat(name)
	if err != nil {
		return location{}, errors.Join(err, dir.Close())
	}
	return location{dir: dir, name: name, info: info, isClosed: info.Mode().IsRegular() && isClosed(path)}, nil
}

func isClosed(path string) bool {
	f, err := os.Open(path)
	if err == nil {
		_ = f.Close() // nothing was written
	}
	return errors.Is(err, fs.ErrPermission)
}

func isLink(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode()&fs.ModeSymlink != 0
}

// keep purges only .par3 files that could be read. What seems to be damage in another may be its content.
func (u *upkeep) keep(old location) error {
	if old.info.Size() == 0 {
		return nil
	}
	note := func(name, kept string) {
		dir := old.dir.Name()
		u.replaced = append(u.replaced, Replaced{Path: filepath.Join(dir, name), Kept: filepath.Join(dir, kept)})
	}
	purge := u.options.Purge && hasPar3Name(old.name) && !old.isClosed
	keeper := &place.Keeper{Dir: old.dir, Purge: purge, OnKept: note}
	return keeper.Keep(old.name, old.info)
}

// path is that of a file in the home.
func (u *upkeep) path(name string) string { return filepath.Join(u.home.Name(), name) }

// finish makes a file durable that was written in dir, and reads it back.
func (u *upkeep) finish(ctx context.Context, dir safefs.Dir, path string) error {
	if !slices.Contains(u.written, path) {
		u.written = append(u.written, path)
	}
	if err := dir.Sync([]string{"."}); err != nil {
		return err
	}
	if err := u.inputs.rescan(ctx, path); err != nil {
		return err
	}
	u.inputs.files[path].Renewed = true
	return nil
}

// copyPackets writes the valid packets of a file, and returns which they are.
func (u *upkeep) copyPackets(ctx context.Context, w io.Writer, path string) (map[packetio.Ref]bool, error) {
	copied := map[packetio.Ref]bool{}
	err := u.inputs.eachPacket(ctx, path, func(p packetio.Packet) error {
		copied[p.Ref()] = true
		_, err := w.Write(p.Bytes())
		return err
	})
	return copied, err
}
