package safefs

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestOnlyAbandonedTemporaryFilesAreRemoved(t *testing.T) {
	dir, err := Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	err = errors.Join(dir.WriteFile(tempBeside("."), nil, 0o600), dir.WriteFile(".par3cast-notes", nil, 0o600), dir.Replace("slow", func(io.Writer) error {
		names, _ := filepath.Glob(dir.Name() + "/.*")
		for _, name := range names {
			if renamesOpenFiles { // then a file's age does not count
				break
			}
			if err := os.Chtimes(name, time.Time{}, time.Now().Add(-time.Hour)); err != nil {
				return err
			}
		}
		dir.removeAbandoned()
		return nil
	}))
	if left, _ := os.ReadDir(dir.Name()); err != nil || len(left) != 2 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}
