package archive

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// files are the inputs of a repair.
type files struct {
	name    string
	packets []string // to be scanned, the named one first
	copies  []string // that may hold a file's content
}

func findFiles(name string, more []string) (*files, error) {
	f := &files{name: filepath.Clean(name)}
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
			return survey, sets, nil
		}
	}
	return nil, nil, fmt.Errorf("no Par3 set was found in %q", f.name)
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
