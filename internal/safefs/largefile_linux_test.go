package safefs

import (
	"errors"
	"io"
	"os"
	"testing"
)

// The files are sparse. This matters on 32-bit systems: see make test-386.
func TestOffsetsBeyond32Bits(t *testing.T) {
	d, err := Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	reopen := func(name string) (*os.File, error) { return d.OpenFile(name, os.O_WRONLY, 0) }
	const mark = "far out"
	for _, step := range []struct {
		open   func(string) (*os.File, error)
		offset int64
	}{{open: d.Create, offset: 2<<30 + 1}, {open: reopen, offset: 4<<30 + 1}} {
		w, err := step.open("large")
		if err != nil {
			t.Fatal(err)
		}
		_, err = w.WriteAt([]byte(mark), step.offset)
		if err := errors.Join(err, w.Close()); err != nil {
			t.Fatal(err)
		}
		var got []byte
		err = d.withFile("large", func(f *os.File) (err error) {
			got, err = io.ReadAll(io.NewSectionReader(f, step.offset, 100))
			return err
		})
		if string(got) != mark {
			t.Errorf("at %d: got %q, %v", step.offset, got, err)
		}
	}
}
