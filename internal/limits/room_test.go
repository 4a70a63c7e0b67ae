package limits

import (
	"errors"
	"io/fs"
	"math"
	"runtime"
	"syscall"
	"testing"
)

func TestRoomCountsPagesAndDoesNotOverflow(t *testing.T) {
	if got := (OfFile(0) + OfFile(1) + OfFile(Page+1)).Bytes(); got != 3*Page {
		t.Errorf("got %d", got)
	}
	if got := (OfFile(math.MaxInt64) + OfFile(math.MaxInt64)).Bytes(); got < 1<<61 {
		t.Errorf("got %d", got)
	}
}

func TestFullDiskIsToldOnce(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it has other errors")
	}
	full := &fs.PathError{Op: "write", Path: "blocks", Err: syscall.ENOSPC}
	if got := FirstFailure(errors.Join(full, full)); got.Error() != full.Error() {
		t.Errorf("got %q", got)
	}
}
