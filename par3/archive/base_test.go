package archive

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func TestAMissingBaseIsMadeOnlyForDataThatTheSetGives(t *testing.T) {
	tree := fstest.MapFS{"large": testtree.File(1, 50_000), "tiny": testtree.File(2, 5), "empty": testtree.File(3, 0)}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		s.create(c, "recovery")
		c.Data = true
		s.create(c, "data")
		top := filepath.Join(s.TempDir(), "top")
		r := Repairer{Base: filepath.Join(top, "base"), Partial: true}
		expectNoBase := func(err, want error) {
			s.Helper()
			if !errors.Is(err, want) || !strings.Contains(err.Error(), "the base directory") {
				s.Errorf("got %v", err)
			}
			if _, err := os.Lstat(top); err == nil {
				s.Fatal("the base was made")
			}
		}
		_, err := r.Verify(s.Context(), s.set("recovery"))
		expectNoBase(err, fs.ErrNotExist)
		_, err = r.Repair(s.Context(), s.set("recovery"))
		expectNoBase(err, ErrIncomplete)

		reports, err := r.Repair(s.Context(), s.set("data"))
		must(s.T, err, testtree.Diff(tree, os.DirFS(r.Base)))
		if warnings := reports[0].Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], "was made") {
			s.Errorf("the warnings are %q", warnings)
		}
	})
}

func TestAMissingBaseIsNamedAlsoIfTheIndexIsLostInPart(t *testing.T) {
	eachDialect(t, fstest.MapFS{"a": testtree.File(1, 50_000)}, func(s *shelf, c Creator) {
		s.create(c, "set")
		s.dropPackets(named("/"))
		r := Repairer{Base: s.path("absent")}
		_, err := r.Repair(s.Context(), s.set("set"))
		_, statErr := os.Lstat(r.Base)
		if !errors.Is(err, ErrIncomplete) || !strings.Contains(err.Error(), "does not exist") || statErr == nil {
			s.Errorf("got %v, and for the base %v", err, statErr)
		}
	})
}
