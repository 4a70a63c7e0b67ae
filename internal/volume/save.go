package volume

import (
	"bytes"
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
	x, err := s.index(ctx)
	if err != nil {
		return err
	}
	names := l.names()
	manifest := NewManifest(s.Catalog.Dialect, s.Catalog.ID)
	payloads := []Payload{{}} // the index file has none
	if l.recoveryRows > 0 {
		manifest.Add(s.Blocks.Matrix.Ref(), Volume{Name: l.recoveryName(), Count: l.recoveryRows})
		payloads = append(payloads, BlockPayload(s.Blocks.HeldRows()))
	}
	if l.dataRows > 0 {
		manifest.Add(packetio.Ref{}, Volume{Name: l.dataName(), Count: l.dataRows})
		payloads = append(payloads, BlockPayload(s.Blocks.HeldBlocks(), s.Blocks.Data()))
	}
	for i, payload := range payloads {
		put := dir.Replace
		if i == 0 && act == create {
			put = dir.Publish
		}
		if err := put(names[i], func(w io.Writer) error { return manifest.WriteFile(ctx, w, i, x, payload) }); err != nil {
			return err
		}
	}
	return dir.SyncPath(names[0])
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

// index returns what the save's files say about the set.
func (s *Set) index(ctx context.Context) (*Index, error) {
	packets := slices.Collect(s.Catalog.All())
	if !s.complete() {
		packets = append(packets, s.Announcement)
	}
	if s.Tree == nil {
		return s.unopenedIndex(ctx, packets)
	}
	var checks bytes.Buffer
	if err := WriteChecks(ctx, &checks, s.Tree, s.Blocks.Set, s.Blocks.HeldBlocks()); err != nil {
		return nil, err
	}
	for _, p := range Packets(checks.Bytes(), s.Catalog.Dialect) {
		if s.Catalog.Lookup(p.Ref()).Bytes() == nil {
			packets = append(packets, p)
		}
	}
	return NewIndex(s.Catalog.ID, slices.Values(packets)), nil
}

// unopenedIndex keeps what came of the nested set, which a later transfer may complete.
func (s *Set) unopenedIndex(ctx context.Context, packets []packetio.Packet) (*Index, error) {
	x := NewIndex(s.Catalog.ID, slices.Values(packets))
	for _, p := range packets {
		if p.Type() == body.TypeIndex {
			x.vital = append(x.vital, p)
		}
	}
	if s.Nested == nil {
		return x, nil
	}
	x.vital = slices.AppendSeq(x.vital, s.NestedCatalog.All())
	var blocks bytes.Buffer
	if err := s.Nested.WriteData(ctx, &blocks); err != nil {
		return nil, err
	}
	if err := s.Nested.WriteRecovery(ctx, &blocks); err != nil {
		return nil, err
	}
	x.tree = append(x.tree, Packets(blocks.Bytes(), s.Catalog.Dialect)...)
	return x, nil
}
