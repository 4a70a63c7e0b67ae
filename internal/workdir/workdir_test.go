package workdir

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func newTop(t *testing.T) safefs.Dir {
	top, err := safefs.Open(t.TempDir())
	must(t, err)
	t.Cleanup(func() { _ = top.Close() })
	return top
}

func TestOnlyWorkIsKept(t *testing.T) {
	top := newTop(t)
	d, err := Open(top, "job")
	must(t, err)
	must(t, top.WriteFile(d.File("work"), []byte("x"), 0o600), d.Close())
	if d.Reopened() || !slices.Equal(List(top), []string{"job"}) {
		t.Fatalf("reopened: %v; listed: %q", d.Reopened(), List(top))
	}
	d, err = Open(top, "job")
	must(t, err)
	must(t, top.WriteFile(d.File("work"), nil, 0o600), d.Close())
	if left, _ := top.Has(safefs.Staging); left || !d.Reopened() {
		t.Errorf("reopened: %v; left: %v", d.Reopened(), left)
	}
}

func TestASuccessorsDirectoryStays(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open directory cannot be removed")
	}
	top := newTop(t)
	old, err := Open(top, "job")
	must(t, err, top.RemoveAll(safefs.Staging))
	next, err := Open(top, "job")
	must(t, err)
	if old.Intact() {
		t.Error("it is intact after it was replaced")
	}
	must(t, old.Remove())
	if !next.Intact() {
		t.Error("the successor's directory went too")
	}
	must(t, next.Close())
}

func TestPatience(t *testing.T) {
	top := newTop(t)
	synctest.Test(t, func(t *testing.T) {
		holder, err := Open(top, "job")
		must(t, err)
		time.AfterFunc(1505*time.Millisecond, func() { _ = holder.Close() })
		if _, err := OpenPatiently(top, "job", time.Second); !errors.Is(err, safefs.ErrLocked) {
			t.Fatalf("got %v", err)
		}
		d, err := OpenPatiently(top, "job", time.Second)
		must(t, err)
		must(t, d.Close())
	})
}

// Each Remove takes the lock file away from under those who wait for it.
func TestOneHolderAtATime(t *testing.T) {
	top := newTop(t)
	var holders atomic.Int32
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for range 200 {
				d, err := Open(top, "job")
				if err != nil {
					continue
				}
				if holders.Add(1) > 1 || !d.Intact() {
					t.Error("another holder has it too, or has removed it")
				}
				holders.Add(-1)
				if err := d.Remove(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	all.Wait()
}
