package transfer

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
)

// smallDisk mounts one in a namespace of the test's own thread, which ends with it.
func smallDisk(t *testing.T) (dir string) {
	dir = t.TempDir()
	runtime.LockOSThread() // for good
	err := unix.Unshare(unix.CLONE_NEWNS)
	if err == nil {
		err = unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
	}
	if err == nil {
		err = unix.Mount("tmpfs", dir, "tmpfs", 0, "size=64k")
	}
	if err != nil {
		t.Skipf("no small disk can be mounted here: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) }) // the directory's removal tells of a failure
	return dir
}

func TestAFullDiskFailsNoCheckpointOfWhatHasArrived(t *testing.T) {
	dir := smallDisk(t)
	set, err := codec.NewSet(packetio.Standard, [16]byte{}, 64, codec.IndexShape(2), nil)
	if err != nil {
		t.Fatal(err)
	}
	c := NewCollection(Site{Dir: dir}, someClaim(), 0)
	c.shelf, err = openShelf(c.site, someSet)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.Close(KeepNothing) }()
	c.shelf.data, err = c.shelf.stage(dataStage, set, 0)
	filling := os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 1<<20), 0o600)
	if err != nil || !safefs.IsFull(filling) {
		t.Fatal(errors.Join(err, filling))
	}

	c.Data().Mark(0)
	if err := c.StartCheckpoint(); !safefs.IsFull(err) {
		t.Errorf("with a block to come, got %v", err)
	}
	c.Data().Mark(1)
	if err := c.StartCheckpoint(); err != nil {
		t.Errorf("with every block, got %v", err)
	}
	if err := c.Checkpoint(); !safefs.IsFull(err) {
		t.Errorf("its delivery got %v", err)
	}
}
