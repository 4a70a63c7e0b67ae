package image

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
)

func sampleList() *List {
	return &List{Size: 2*leastExtent + 1, ExtentSize: leastExtent, Sums: []fingerprint.Sum{{1}, {}, {3}}}
}

func TestLaterListIsRefused(t *testing.T) {
	encoded := sampleList().encode()
	encoded[0]++
	if _, err := parseList(encoded); !errors.Is(err, body.ErrTooNew) {
		t.Errorf("got %v", err)
	}
}

func TestLargeImagesHaveLargerExtents(t *testing.T) {
	for size, want := range map[int64]int64{1: 1 << 20, 256 << 30: 1 << 20, 256<<30 + 1: 2 << 20, 16 << 40: 8 << 20} {
		if list, err := newList(size); err != nil || list.ExtentSize != want {
			t.Errorf("for %d bytes, got %v", size, err)
		}
	}
	if _, err := newList(16<<40 + 1); err == nil {
		t.Error("there is no limit")
	}
}

func FuzzParseList(f *testing.F) {
	f.Add(sampleList().encode())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		list, err := parseList(encoded)
		if err != nil {
			return
		}
		if again, err := parseList(list.encode()); err != nil || !reflect.DeepEqual(again, list) || int64(len(list.Sums)) != list.extents() {
			t.Errorf("%+v became %+v: %v", list, again, err)
		}
	})
}

func FuzzParseStatus(f *testing.F) {
	const extents = 1000
	f.Add(Status{Phase: Filling, Work: 7, Right: 3, Lacks: []Range{{0, 2}, {5, extents}}}.Encode())
	f.Fuzz(func(t *testing.T, text string) {
		status, err := ParseStatus(text, extents)
		if err != nil {
			return
		}
		for _, r := range status.Lacks {
			if r.First < 0 || r.First > r.End || r.End > extents {
				t.Errorf("got %+v", r)
			}
		}
		if again, err := ParseStatus(status.Encode(), extents); err != nil || !reflect.DeepEqual(again, status) {
			t.Errorf("%+v became %+v: %v", status, again, err)
		}
	})
}

func TestTargetServesOneReceiverAtATime(t *testing.T) {
	t.Parallel()
	name := filepath.Join(t.TempDir(), "target")
	first, err := OpenTarget(name)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := OpenTarget(name); !errors.Is(err, ErrInUse) {
		t.Errorf("got %v", err)
	}
	err = first.Close()
	if _, absent := os.Stat(name); err != nil || absent == nil {
		t.Errorf("a file that got no image is still there: %v", err)
	}
}
