package volume

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
)

// A Set is what is known of a set, ready to be saved.
type Set struct {
	Label   string
	Catalog *inputset.Catalog
	Blocks  *codec.Decoder
	Data    bool // save Data packets too

	// Tree is nil if the index did not come. Then Nested, if not nil, is what came
	// of it, and NestedCatalog describes that.
	Tree          *inputset.Tree
	Nested        *codec.Decoder
	NestedCatalog *inputset.Catalog

	// Announcement is set for an incomplete transfer. In the index file it marks
	// the save as one that a later save may replace.
	Announcement packetio.Packet
}

func (s *Set) complete() bool { return s.Announcement.Bytes() == nil }

// nameAttempts bounds how often a save chooses again, because another process
// took its name at the same moment.
const nameAttempts = 100

// Save writes the set's index file and volumes durably, and returns the index
// file's name. That is empty if the policy, or a better save of the set, leaves
// nothing to write.
func (s *Set) Save(ctx context.Context, dir safefs.Dir, existing place.Policy) (index string, err error) {
	for range nameAttempts {
		index, err = s.trySave(ctx, dir, existing)
		if !errors.Is(err, fs.ErrExist) {
			break
		}
	}
	return index, err
}

func (s *Set) trySave(ctx context.Context, dir safefs.Dir, existing place.Policy) (index string, err error) {
	unfinished, noted := readNote(dir, s.Catalog.ID)
	stem, act, err := s.chooseStem(dir, existing, unfinished.stem)
	if err != nil || act == decline {
		return "", err
	}
	var outdated []string
	if act == replace && stem != unfinished.stem {
		outdated, err = filesOf(dir, stem)
		if err != nil {
			return "", err
		}
	}
	if noted {
		outdated = append(outdated, unfinished.names()...)
	}

	l := s.layoutAt(stem)
	if err := s.write(ctx, dir, l, act); err != nil {
		return "", err
	}
	if err := removeOutdated(dir, outdated, l.names()); err != nil {
		return "", err
	}
	// The save is good without its note, and a note that stays misleads nobody.
	if s.complete() {
		_ = removeNote(dir, s.Catalog.ID)
	} else {
		_ = writeNote(dir, s.Catalog.ID, l)
	}
	return IndexName(stem), nil
}

// write starts with the index file, which claims the stem.
func (s *Set) write(ctx context.Context, dir safefs.Dir, l layout, act action) error {
	index := IndexName(l.stem)
	put := dir.Replace
	if act == create {
		put = dir.Publish
	}
	if err := put(index, func(w io.Writer) error { return s.writeIndex(ctx, w) }); err != nil {
		return err
	}
	writeVolume := func(name string, payload func(context.Context, io.Writer) error) error {
		return dir.Replace(name, func(w io.Writer) error {
			if err := copyFile(w, dir, index); err != nil {
				return err
			}
			return payload(ctx, w)
		})
	}
	if l.recoveryRows > 0 {
		if err := writeVolume(l.recoveryName(), s.Blocks.WriteRecovery); err != nil {
			return err
		}
	}
	if l.dataRows > 0 {
		if err := writeVolume(l.dataName(), s.Blocks.WriteData); err != nil {
			return err
		}
	}
	return dir.SyncPath(index)
}

// removeOutdated removes the files of an earlier save that were not written over.
func removeOutdated(dir safefs.Dir, outdated, written []string) error {
	outdated = slices.DeleteFunc(outdated, func(name string) bool { return slices.Contains(written, name) })
	if len(outdated) == 0 {
		return nil
	}
	for _, name := range outdated {
		if err := dir.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return dir.Sync([]string{"."})
}

func copyFile(w io.Writer, dir safefs.Dir, name string) error {
	f, err := dir.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(w, f)
	return err
}

func (s *Set) writeIndex(ctx context.Context, w io.Writer) error {
	packets := append([]packetio.Packet{s.Announcement}, slices.Collect(s.Catalog.All())...)
	if s.Tree != nil { // the index is here in the open
		packets = slices.DeleteFunc(packets, func(p packetio.Packet) bool { return p.Type() == body.TypeIndex })
	} else if s.Nested != nil {
		packets = slices.AppendSeq(packets, s.NestedCatalog.All())
	}
	for _, p := range packets {
		if _, err := w.Write(p.Bytes()); err != nil {
			return err
		}
	}
	switch {
	case s.Tree != nil:
		return WriteChecks(ctx, w, s.Tree, s.Blocks.Set, s.Blocks.HeldBlocks())
	case s.Nested != nil:
		if err := s.Nested.WriteData(ctx, w); err != nil {
			return err
		}
		return s.Nested.WriteRecovery(ctx, w)
	}
	return nil
}
