package sector

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"
)

// A disk fails every read that touches the bytes from first to end.
type disk struct {
	data       []byte
	first, end int64
}

func (d disk) ReadAt(p []byte, offset int64) (int, error) {
	if offset < d.end && offset+int64(len(p)) > d.first {
		return 0, syscall.EIO
	}
	return copy(p, d.data[offset:]), nil
}

func TestOnlyBadSectorsAreLost(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	data := bytes.Repeat([]byte("1234567"), 5000)
	for range 2000 {
		d := disk{data: data, first: sectorSize * random.Int64N(40)}
		d.end = d.first + sectorSize*(1+random.Int64N(20))
		from := random.Int64N(15_000)
		to := from + 1 + random.Int64N(15_000)
		want := bytes.Clone(data)
		clear(want[d.first:d.end])

		got := bytes.Repeat([]byte{0xff}, int(to-from))
		loss := Read(d, got, from)
		lost := max(min(to, d.end)-max(from, d.first), 0)
		if !bytes.Equal(got, want[from:to]) || loss.Bytes != lost {
			t.Fatalf("%d to %d with %d to %d bad: %+v", from, to, d.first, d.end, loss)
		}
		if lost > 0 && (loss.First != max(from, d.first) || !errors.Is(loss.Cause, syscall.EIO)) {
			t.Fatalf("%d to %d with %d to %d bad: %+v", from, to, d.first, d.end, loss)
		}
	}
}
