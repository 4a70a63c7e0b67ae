package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// files are the inputs of a repair.
type files struct {
	name    string
	packets []string        // to be scanned, the named one first
	copies  []string        // that may hold a file's content
	inside  bool            // the named file protects itself
	listed  map[string]bool // the directories searched for a set
}

func findFiles(name string, more []string) (*files, error) {
	f := &files{name: filepath.Clean(name), listed: map[string]bool{}}
	for i, path := range append([]string{name}, more...) {
		info, err := os.Stat(path)
		if err == nil && info.IsDir() {
			return nil, fmt.Errorf("%q is a directory, not a file", path)
		}
		before := len(f.packets)
		if err == nil {
			f.add(filepath.Clean(path))
		}
		if stem, ok := volume.Stem(filepath.Base(path)); ok {
			byStem, _ := volume.List(os.DirFS(filepath.Dir(path))) // an unlisted directory may still yield the file itself
			for _, sibling := range byStem[stem] {
				f.add(filepath.Join(filepath.Dir(path), sibling))
			}
		}
		if err != nil && len(f.packets) == before {
			return nil, err
		}
		if err == nil && i > 0 {
			f.copies = append(f.copies, path)
		}
	}
	return f, nil
}

func (f *files) add(path string) {
	if !slices.Contains(f.packets, path) {
		f.packets = append(f.packets, path)
	}
}

// survey reads the files, and returns the sets that the named one is about. Other
// sets may turn up in volumes left from earlier, or inside damaged Data packets.
func (f *files) survey(ctx context.Context) (*codec.Survey, []*inputset.Catalog, error) {
	announced, named := map[packetio.SetID]bool{}, map[packetio.SetID]bool{}
	survey, err := codec.NewSurvey(func(use func(packetio.Packet) error) error {
		for _, path := range f.packets {
			err := scan(ctx, path, func(p packetio.Packet) error {
				if path == f.name && p.Type() == body.TypeAnnouncement {
					announced[p.Set()] = true
				} else if path == f.name && inputset.Describes(p.Type()) {
					named[p.Set()] = true
				}
				return use(p)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	for _, wanted := range []map[packetio.SetID]bool{announced, named, nil} {
		sets := slices.DeleteFunc(survey.Sets(), func(c *inputset.Catalog) bool { return wanted != nil && !wanted[c.ID] })
		if len(sets) > 0 {
			return survey, f.own(sets), nil
		}
	}
	return nil, nil, notPar3(f.name)
}

// own returns only the set that protects the named file from inside, if there is one.
func (f *files) own(sets []*inputset.Catalog) []*inputset.Catalog {
	if _, isPar3 := volume.Stem(filepath.Base(f.name)); !isPar3 {
		for _, c := range sets {
			if tree, err := c.Tree(); err == nil && isInside(tree) {
				f.inside = true
				return []*inputset.Catalog{c}
			}
		}
	}
	return sets
}

func isInside(tree *inputset.Tree) bool {
	return len(tree.Entries) == 1 && tree.Entries[0].Unprotected()
}

func notPar3(name string) error {
	start := make([]byte, 8)
	if f, err := os.Open(name); err == nil {
		defer f.Close()
		_, _ = io.ReadFull(f, start) // a shorter file matches nothing
	}
	if format, ok := map[string]string{"PAR2\x00PKT": "Par2", "PAR\x00\x00\x00\x00\x00": "Par1"}[string(start)]; ok {
		return fmt.Errorf("%q is a %s file, not Par3: use a %[2]s client, such as par2", name, format)
	}
	return fmt.Errorf("no Par3 set was found in %q", name)
}

// open is Survey.Open, and looks for a missing parent among the .par3 files nearby.
func (f *files) open(ctx context.Context, survey *codec.Survey, c *inputset.Catalog, budget codec.Budget) (*codec.Stored, error) {
	for {
		set, err := survey.Open(ctx, c, budget)
		missing, ok := errors.AsType[*codec.MissingParentError](err)
		if !ok {
			return set, err
		}
		if !f.addSet(ctx, missing.Parent) {
			if _, parent, ok := strings.Cut(string(survey.Catalog(missing.Child).Creator.Body()), parentNote); ok {
				err = fmt.Errorf("%w; it was in %q", err, parent)
			}
			return nil, err
		}
		if survey, _, err = f.survey(ctx); err != nil {
			return nil, err
		}
		c = survey.Catalog(c.ID)
	}
}

// addSet adds the nearby files that start with a packet of a set, and their volumes.
func (f *files) addSet(ctx context.Context, set packetio.SetID) (added bool) {
	before := len(f.packets)
	for _, known := range f.packets[:before] {
		dir := filepath.Dir(known)
		if f.listed[dir+set.String()] {
			continue
		}
		f.listed[dir+set.String()] = true
		byStem, _ := volume.List(os.DirFS(dir))
		for _, names := range byStem {
			if slices.ContainsFunc(names, func(name string) bool { return firstSet(ctx, filepath.Join(dir, name)) == set }) {
				for _, name := range names {
					f.add(filepath.Join(dir, name))
				}
			}
		}
	}
	return len(f.packets) > before
}

func firstSet(ctx context.Context, path string) (set packetio.SetID) {
	_ = scan(ctx, path, func(p packetio.Packet) error { // a file that cannot be read has none
		set = p.Set()
		return io.EOF
	})
	return set
}

func scan(ctx context.Context, path string, use func(packetio.Packet) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	s := packetio.NewScanner(f)
	for s.Scan() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := use(s.Packet()); err != nil {
			return err
		}
	}
	return s.Err()
}
