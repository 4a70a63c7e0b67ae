package volume

import (
	"context"
	"errors"
	"fmt"
	"io"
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

// Save writes the set's index file and volumes, and returns the index file's
// name. That is empty if the policy, or a better save of the set, leaves nothing
// to write.
func (s *Set) Save(ctx context.Context, dir safefs.Dir, existing place.Policy) (string, error) {
	stem, outdated, err := s.chooseStem(dir, existing)
	if stem == "" {
		return "", err
	}
	index := IndexName(stem)
	if err := dir.Replace(index, func(w io.Writer) error { return s.writeIndex(ctx, w) }); err != nil {
		return "", err
	}
	written := []string{index}
	volume := func(kind string, rows int, payload func(context.Context, io.Writer) error) error {
		if rows == 0 {
			return nil
		}
		written = append(written, Split(stem, kind, rows, 1)[0].Name)
		return dir.Replace(written[len(written)-1], func(w io.Writer) error {
			if err := copyFile(w, dir, index); err != nil {
				return err
			}
			return payload(ctx, w)
		})
	}
	err = volume("vol", s.Blocks.RowsHeld(), s.Blocks.WriteRecovery)
	if err == nil && (s.Data || !s.complete()) {
		err = volume("part", s.Blocks.Inputs(), s.Blocks.WriteData)
	}
	for _, name := range outdated {
		if err == nil && !slices.Contains(written, name) {
			err = dir.Remove(name)
		}
	}
	return index, errors.Join(err, dir.Sync([]string{"."}))
}

// chooseStem also lists the files that the save will make obsolete.
func (s *Set) chooseStem(dir safefs.Dir, existing place.Policy) (stem string, outdated []string, err error) {
	taken, err := List(dir.FS())
	if err != nil {
		return "", nil, err
	}
	base := stemOf(s.Label, s.Catalog.ID.String())
	for n := 1; ; n++ {
		// Not "LABEL.2": the reference client would take its files for those of LABEL.
		if stem = base; n > 1 {
			stem = fmt.Sprintf("%s-%d", base, n)
		}
		files := taken[stem]
		if _, err := dir.Lstat(IndexName(stem)); err == nil && files == nil { // the name in another case
			files = []string{IndexName(stem)}
		}
		if files == nil {
			return stem, nil, nil
		}
		switch set, complete := inspect(dir, files[0]); {
		case set == s.Catalog.ID && !complete:
			return stem, files, nil
		case set == s.Catalog.ID && s.complete():
			return stem, nil, nil
		case set == s.Catalog.ID || existing == place.Skip:
			return "", nil, nil
		case existing == place.Replace && s.complete():
			return stem, files, nil
		}
	}
}

// inspect tells from its first packet which set a file holds, and whether that
// was saved complete.
func inspect(dir safefs.Dir, name string) (set packetio.SetID, complete bool) {
	f, err := dir.Open(name)
	if err != nil {
		return set, true
	}
	defer f.Close()
	s := packetio.NewScanner(f)
	s.Scan()
	return s.Packet().Set(), s.Packet().Type() != body.TypeAnnouncement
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
		return errors.Join(s.Nested.WriteData(ctx, w), s.Nested.WriteRecovery(ctx, w))
	}
	return nil
}
