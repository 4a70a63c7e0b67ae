package limits

import (
	"errors"
	"io/fs"
	"math"
	"runtime"
	"slices"
	"syscall"
	"testing"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

func TestRoomCountsPagesAndDoesNotOverflow(t *testing.T) {
	ofFile := func(size int64) Room {
		return OfEntry(&inputset.Entry{Kind: inputset.File, Size: size}, safefs.Disk{Cluster: Page})
	}
	if got := (ofFile(0) + ofFile(1) + ofFile(Page+1)).Bytes(); got != 3*Page {
		t.Errorf("got %d", got)
	}
	if got := (ofFile(math.MaxInt64) + ofFile(math.MaxInt64)).Bytes(); got < 1<<61 {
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

func TestSlackFollowsTheCluster(t *testing.T) {
	const cluster = 32768
	disk := safefs.Disk{Cluster: cluster}
	for _, c := range []struct{ size, slack, likely int64 }{
		{size: 0},
		{size: 100, slack: cluster - 100, likely: cluster - 100},
		{size: cluster + 100, slack: cluster - 100, likely: cluster - 100},
		{size: 10 * cluster, likely: cluster / 2},
	} {
		tree := &inputset.Tree{Entries: slices.Repeat([]inputset.Entry{{Kind: inputset.File, Size: c.size}}, 1000)}
		if got := Slack(tree, disk).Bytes(); got != 1000*c.slack {
			t.Errorf("%+v: got %d", c, got)
		}
		if got := LikelySlack(1000, uint64(1000*c.size), disk).Bytes(); got != 1000*c.likely {
			t.Errorf("%+v: got %d without the tree", c, got)
		}
	}
}

func TestFATTakesNoFileOf4GiB(t *testing.T) {
	fat := safefs.Disk{LargestFile: safefs.LargestFATFile}
	if CheckFileSize(4<<30-1, fat) != nil || CheckFileSize(4<<30, fat) == nil {
		t.Error("the limit is elsewhere")
	}
}

func TestEveryEntryTakesRoomBesideItsClusters(t *testing.T) {
	disk := safefs.Disk{Cluster: Page, Entry: 1000}
	tree := &inputset.Tree{Entries: []inputset.Entry{
		{Kind: inputset.File, Name: "empty"},
		{Kind: inputset.File, Name: "whole", Size: Page},
		{Kind: inputset.Symlink, Name: "alias"},
	}}
	if got := Slack(tree, disk).Bytes(); got != 3060 {
		t.Errorf("got %d", got)
	}
	if got := LikelySlack(3, 0, disk).Bytes(); got != 3000 {
		t.Errorf("got %d without the tree", got)
	}
}

func TestNoNeedIsStatedThatHasProvedTooLittle(t *testing.T) {
	for needed, want := range map[Room]string{
		1 << 20: "though it had 2.00 MiB for the work",
		2 << 20: "though it had 2.00 MiB for the work",
		3 << 20: "and the work needs about 3.00 MiB",
	} {
		if got := Shortage("the work", needed, 2<<20); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
