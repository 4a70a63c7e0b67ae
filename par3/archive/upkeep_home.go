package archive

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// This file has how an upkeep reads and writes the files in its home.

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
	model, err := os.Stat(u.path(u.member.layout.Example())) // it may be a link to another disk
	if err != nil {
		return err
	}
	if err := u.home.PublishLike(name, model, content); err != nil {
		return err
	}
	return u.finish(ctx, name)
}

// replace keeps the old file as a repair does: what has no packets of the set left may be a user's own.
func (u *upkeep) replace(ctx context.Context, name string, content func(io.Writer) error) error {
	old, err := u.home.Lstat(name)
	if err != nil {
		return err
	}
	thenKeep := func(w io.Writer) error {
		if err := content(w); err != nil {
			return err
		}
		return u.keep(name, old)
	}
	if old.Mode().IsRegular() {
		err = u.home.Rewrite(name, old, thenKeep)
	} else {
		err = u.home.Replace(name, thenKeep)
	}
	if err != nil {
		return err
	}
	return u.finish(ctx, name)
}

func (u *upkeep) keep(name string, old fs.FileInfo) error {
	if old.Size() == 0 {
		return nil
	}
	note := func(name, kept string) {
		u.replaced = append(u.replaced, Replaced{Path: u.path(name), Kept: u.path(kept)})
	}
	keeper := &place.Keeper{Dir: u.home, Purge: u.options.Purge, OnKept: note}
	return keeper.Keep(name, old)
}

// path is that of a file in the home.
func (u *upkeep) path(name string) string { return filepath.Join(u.home.Name(), name) }

// finish makes a file in the home durable, and reads it back.
func (u *upkeep) finish(ctx context.Context, name string) error {
	path := u.path(name)
	if !slices.Contains(u.written, path) {
		u.written = append(u.written, path)
	}
	if err := u.home.Sync([]string{"."}); err != nil {
		return err
	}
	return u.inputs.rescan(ctx, path)
}

// copyPackets writes the valid packets of a file in the home, and returns which they are.
func (u *upkeep) copyPackets(ctx context.Context, w io.Writer, name string) (map[packetio.Ref]bool, error) {
	copied := map[packetio.Ref]bool{}
	err := u.inputs.eachPacket(ctx, u.path(name), func(p packetio.Packet) error {
		copied[p.Ref()] = true
		_, err := w.Write(p.Bytes())
		return err
	})
	return copied, err
}
