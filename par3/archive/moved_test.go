package archive

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func (s *shelf) read(path string) []byte {
	s.Helper()
	content, err := os.ReadFile(path)
	must(s.T, err)
	return content
}

// damagedWith returns the .par3 files that a strict verification with more files objects to.
func (s *shelf) damagedWith(more ...string) []string {
	s.Helper()
	reports, err := (&Repairer{Base: s.dir, Strict: true}).Verify(s.Context(), s.set("set"), more...)
	if err != nil && !errors.Is(err, ErrProtectionDamaged) {
		s.Fatal(err)
	}
	return reports[0].Protection.Damaged
}

func TestVolumeAmongMoreIsNotMissing(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 3
		volume := s.create(c, "set").Written[1]
		whole := s.read(volume)
		must(s.T, os.Remove(volume))
		for _, moved := range []string{
			filepath.Join(s.TempDir(), filepath.Base(volume)),
			filepath.Join(s.TempDir(), "renamed.par3"),
			filepath.Join(s.store, "renamed.bin"),
		} {
			putOrRemove(s.T, moved, whole)
			if damaged := s.damagedWith(moved); damaged != nil {
				s.Errorf("with %s, %q are damaged", moved, damaged)
			}
			putOrRemove(s.T, moved, harms["one bit"](whole))
			if damaged := s.damagedWith(moved); !slices.Equal(damaged, []string{moved}) {
				s.Errorf("%q are damaged, want %s", damaged, moved)
			}
			_, err := (&Repairer{Base: s.dir, Renew: true}).Repair(s.Context(), s.set("set"), moved)
			must(s.T, err)
			if isRegular(volume) || !bytes.Equal(s.read(moved), whole) {
				s.Errorf("%s was not renewed where it is", moved)
			}
		}
	})
}

func TestCopiesAmongMoreMakeUpForNothing(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 2
		volumes := s.create(c, "set").Written[:2]
		backup := s.TempDir()
		must(s.T, os.CopyFS(backup, os.DirFS(s.store)))
		image := filepath.Join(s.TempDir(), "image")
		putOrRemove(s.T, image, slices.Concat([]byte("header"), s.read(volumes[0]), []byte("trailer")))
		worn := filepath.Join(s.TempDir(), "worn.par3")
		putOrRemove(s.T, worn, harms["one bit"](s.read(volumes[1])))
		must(s.T, os.Remove(volumes[0]))
		for _, more := range []string{filepath.Join(backup, "set.par3"), image, worn} {
			if damaged := s.damagedWith(more); !slices.Equal(damaged, volumes[:1]) {
				s.Errorf("with %s, %q are damaged", more, damaged)
			}
		}
	})
}

// moveBehindLink moves a file to another directory and name, and returns its new path.
func (s *shelf) moveBehindLink(path, name string) string {
	target := filepath.Join(s.TempDir(), name)
	must(s.T, os.Rename(path, target))
	if err := os.Symlink(target, path); err != nil {
		s.Skip(err)
	}
	return target
}

func TestFilesBehindLinksAreRenewed(t *testing.T) {
	testtree.SkipOnWindows(t, "symbolic links")
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 2
		volumes := s.create(c, "set").Written[:2]
		for i, test := range []struct{ name, harm string }{{"far.par3", "overwritten"}, {"far", "one bit"}} {
			whole := s.read(volumes[i])
			worn := harms[test.harm](whole)
			target := s.moveBehindLink(volumes[i], test.name)
			putOrRemove(s.T, target, worn)
			s.renew(s.set("set"))
			kept := s.read(filepath.Join(filepath.Dir(target), ".par3cast", "replaced", test.name))
			if !isLink(volumes[i]) || !bytes.Equal(s.read(target), whole) || !bytes.Equal(kept, worn) {
				s.Errorf("%s was not renewed behind its link", test.name)
			}
		}

		s.moveBehindLink(s.set("set"), "index.par3")
		extended, err := (&Extender{Base: s.dir, Redundancy: 0.12}).Extend(s.Context(), s.set("set"))
		must(s.T, err, os.Remove(extended.Written[0]))
		s.protection(s.set("set"), extended.Written[0]) // only the index file can tell
		if !isLink(s.set("set")) {
			s.Error("the link to the index file is gone")
		}
	})
}

func TestNothingElseIsWrittenThroughALink(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 2
		volumes := s.create(c, "set").Written[:2]
		notes := s.moveBehindLink(volumes[0], "notes")
		putOrRemove(s.T, notes, []byte("a user's notes"))
		gone := s.moveBehindLink(volumes[1], "gone.par3")
		must(s.T, os.Remove(gone))
		s.renew(s.set("set"))
		if string(s.read(notes)) != "a user's notes" || isRegular(gone) {
			s.Error("something was written through a link")
		}
	})
}
