package archive

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/safefs"
)

// The cases are damaged sets that par3cmdline made.
const interop = "../../../shared/interop"

func TestSetsOfTheReferenceClient(t *testing.T) {
	if _, err := os.Stat(interop); err != nil {
		t.Skipf("the reference client's sets are not in %s", interop)
	}
	cases, _ := filepath.Glob(interop + "/*/expect")
	for _, expect := range cases {
		name := filepath.Base(filepath.Dir(expect))
		t.Run(name, func(t *testing.T) {
			dir, lines := t.TempDir(), func(file string) []string {
				text, _ := os.ReadFile(filepath.Join(interop, name, file))
				return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
			}
			if err := os.CopyFS(dir, os.DirFS(filepath.Join(interop, name, "given"))); err != nil {
				t.Fatal(err)
			}
			index := filepath.Join(dir, "set.par3")
			if strings.Contains(name, "zip") {
				index = filepath.Join(dir, "set.zip")
			}
			if _, err := new(Repairer).Verify(t.Context(), index); errors.Is(err, ErrDamaged) != (lines("expect")[0] == "repaired") {
				t.Errorf("Verify gave %v", err)
			}
			reports, err := (&Repairer{Purge: true}).Repair(t.Context(), index)
			if _, err := os.Stat(filepath.Join(dir, safefs.Staging)); err == nil {
				t.Error("the staging area was left behind")
			}
			if lines("expect")[0] == "unrecoverable" {
				if !errors.Is(err, ErrIncomplete) || reports[0].BlocksMissing != 1 || !strings.Contains(reports[0].Creator, "par3cmdline") {
					t.Fatalf("got %+v, %v; want a shortfall of one block", reports, err)
				}
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			for _, line := range lines("expected.sha256") {
				content, err := os.ReadFile(filepath.Join(dir, line[66:]))
				if got := fmt.Sprintf("%x", sha256.Sum256(content)); err != nil || got != line[:64] {
					t.Errorf("%s is wrong: %v", line[66:], err)
				}
			}
			for _, path := range lines("expected.dirs") {
				if info, err := os.Stat(filepath.Join(dir, path)); err != nil || !info.IsDir() {
					t.Errorf("directory %s is missing: %v", path, err)
				}
			}
		})
	}
}
