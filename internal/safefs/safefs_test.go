package safefs

import (
	"errors"
	"io"
	"io/fs"
	"math/bits"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"
)

func TestOnlyAbandonedTemporaryFilesAreRemoved(t *testing.T) {
	dir := open(t, t.TempDir())
	must(t, dir.WriteFile(tempBeside("."), nil, 0o600), dir.WriteFile(".par3cast-notes", nil, 0o600))
	err := dir.Replace("slow", func(io.Writer) error {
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
	})
	if left, _ := os.ReadDir(dir.Name()); err != nil || len(left) != 2 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, name string) Dir {
	dir, err := Open(name)
	must(t, err)
	t.Cleanup(func() { _ = dir.Close() })
	return dir
}

func TestIsCurrent(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open directory cannot be moved")
	}
	for name, change := range map[string]func(string) error{
		"removed": os.Remove,
		"moved":   func(name string) error { return os.Rename(name, name+".old") },
	} {
		dir := open(t, filepath.Join(t.TempDir(), "out"))
		if !dir.IsCurrent() {
			t.Fatal("a new directory is not current")
		}
		must(t, change(dir.Name()), os.Mkdir(dir.Name(), 0o700))
		if dir.IsCurrent() {
			t.Errorf("it is current after it was %s", name)
		}
	}
}

func TestPublishReplacesNothing(t *testing.T) {
	dir := open(t, t.TempDir())
	err := dir.Publish("name", func(io.Writer) error { return dir.WriteFile("name", []byte("a rival's"), 0o600) })
	left, _ := os.ReadDir(dir.Name())
	if got, _ := dir.ReadFile("name"); !errors.Is(err, fs.ErrExist) || string(got) != "a rival's" || len(left) != 1 {
		t.Errorf("got %v, %q and %v", err, got, left)
	}
}

func TestFindNumberAsksLittle(t *testing.T) {
	for _, next := range []int{2, 3, 4, 19, 5000, 1 << 24} {
		asked := 0
		free, earlier, err := FindNumber(2, func(n int) (bool, error) {
			asked++
			return n < next, nil
		})
		if most := 2 * bits.Len(uint(next)); free != next || err != nil || asked > most || len(earlier) > most+RecentNamesakes {
			t.Errorf("for %d: got %d, %v and %v, in %d questions", next, free, earlier, err, asked)
		}
	}
	if _, _, err := FindNumber(1, func(int) (bool, error) { return true, nil }); err == nil {
		t.Error("it found a number where all are taken")
	}
}

func TestFindNumberAmongGaps(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		taken := map[int]bool{}
		for n := range random.IntN(500) {
			taken[n] = random.IntN(10) > 0
		}
		isTaken := func(n int) (bool, error) { return taken[n], nil }
		last, _, err := FindNumber(1, isTaken)
		if err != nil || last < 1 || taken[last] {
			t.Fatalf("got %d, %v", last, err)
		}
		taken[last] = true
		if _, earlier, _ := FindNumber(1, isTaken); !slices.Contains(earlier, last) {
			t.Fatalf("%d is not among %v", last, earlier)
		}
	}
}
