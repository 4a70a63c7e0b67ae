package safefs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func TestMoveNewAcrossFileSystems(t *testing.T) {
	from := open(t, t.TempDir()).Cursor()
	defer from.Close()
	to := open(t, testtree.OtherFileSystem(t)).Cursor()
	defer to.Close()
	files := fstest.MapFS{"a": testtree.File(1, 5000), "b": testtree.File(2, 10)}
	must(t, testtree.Write(from.top.Name(), files), from.MoveNew("a", to, "a"))
	if err := from.MoveNew("b", to, "a"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a name that is taken gave %v", err)
	}
	must(t, from.MoveNewIf("b", to, "b", func() bool { return false }))
	must(t, testtree.Diff(files, to.top.FS()), testtree.Diff(fstest.MapFS{"b": files["b"]}, from.top.FS()))
}

// openWithMount returns a directory that has another file system on "mounted".
// The mount is in a namespace of one thread, which ends with the test.
func openWithMount(t *testing.T) Dir {
	name := t.TempDir()
	must(t, os.Mkdir(filepath.Join(name, "mounted"), 0o700))
	var dir Dir
	mount := func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return err
		}
		if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
			return err
		}
		if err := unix.Mount("tmpfs", filepath.Join(name, "mounted"), "tmpfs", 0, ""); err != nil {
			return err
		}
		dir, err = Open(name)
		return err
	}
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // for good
		result <- mount()
		<-t.Context().Done()
	}()
	if err := <-result; err != nil {
		t.Skipf("nothing can be mounted here: %v", err)
	}
	t.Cleanup(func() { _ = dir.Close() })
	return dir
}

func TestMoveOntoAMount(t *testing.T) {
	dir := openWithMount(t)
	file := testtree.File(1, 5000)
	must(t, testtree.Write(dir.Name(), fstest.MapFS{"a": file}), dir.WriteFile("mounted/a", nil, 0o600))
	if err := dir.Rename("a", "mounted/a"); !isCrossDevice(err) {
		t.Fatalf("a rename gave %v", err)
	}
	must(t, dir.Move("a", "mounted/a"))
	mounted, err := fs.Sub(dir.FS(), "mounted")
	must(t, err, testtree.Diff(fstest.MapFS{"a": file}, mounted))
	if stays, _ := dir.Has("a"); stays {
		t.Error("the original is still there")
	}
}
