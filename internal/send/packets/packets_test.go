package packets

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

func TestRangesGoRoundDataAndRows(t *testing.T) {
	shape := codec.Shape{Blocks: 10, Cohorts: 3, Rows: 2} // the fourth stripe of Data has one block
	r := StripeRange{From: 3, To: 8}
	want := []segment{{first: 9, count: 1}, {recovery: true, count: 6}, {count: 6}}
	if got := slices.Collect(segments(shape, r)); !slices.Equal(got, want) || r.Count(shape) != 13 || r.Rows(shape) != 2 {
		t.Errorf("got %+v, %d packets, %d rows", got, r.Count(shape), r.Rows(shape))
	}
}

// produce returns the packets of some ranges, one after another.
func produce(t *testing.T, o Options, ranges ...StripeRange) (all [][]byte) {
	t.Helper()
	supply, queue := NewSupply(o), NewQueue(0)
	defer supply.Close()
	supply.SetRoot(packetio.Ref{1})
	for _, r := range ranges {
		if err := supply.Produce(t.Context(), r, queue); err != nil {
			t.Fatal(err)
		}
		for range r.Count(o.Set.Shape) {
			if _, err := queue.Await(nil); err != nil {
				t.Fatal(err)
			}
			all = append(all, bytes.Clone(queue.Take(1).Bytes))
			queue.Release()
		}
	}
	return all
}

func TestRowsAreTheSameWhereverTheyWaitAndWheneverTheyAreMade(t *testing.T) {
	const blocks, blockSize, rows = 50, 256, 60
	content := make([]byte, blocks*blockSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	shape, err := codec.ChooseShape(packetio.Standard, codec.FFT, blocks)
	if err != nil {
		t.Fatal(err)
	}
	set, err := codec.NewSet(packetio.Standard, fingerprint.Sum{}, blockSize, shape, nil)
	if err != nil {
		t.Fatal(err)
	}
	o := Options{Set: set, Open: func() Blocks { return InMemory(bytes.NewReader(content)) }, Encoder: NewEncoder(1<<20, 1<<20)}
	want := produce(t, o, StripeRange{From: blocks, To: blocks + rows})

	for _, memory := range []int64{0, 1000, 30 * blockSize} {
		o.Encoder = NewEncoder(1<<20, memory)
		got := produce(t, o, StripeRange{From: blocks, To: blocks + 2}, StripeRange{From: blocks + 2, To: blocks + rows})
		if !slices.EqualFunc(got, want, bytes.Equal) || o.Encoder.rows.Left() != memory {
			t.Errorf("with %d bytes the rows differ, or only %d came back", memory, o.Encoder.rows.Left())
		}
	}
	o.RowOffset = 40
	if got := produce(t, o, StripeRange{From: blocks, To: blocks + rows - 40}); !slices.EqualFunc(got, want[40:], bytes.Equal) {
		t.Error("a top-up's rows differ")
	}
}

// heldBlocks let a pass start only when they are released.
type heldBlocks struct {
	Blocks
	released <-chan struct{}
}

func (h heldBlocks) ReadAt(p []byte, offset int64) (int, error) {
	<-h.released
	return h.Blocks.ReadAt(p, offset)
}

func TestEncodedRowsLeaveDuringTheNextPass(t *testing.T) {
	const blocks, blockSize, firstRows, rows = 50, 256, 5, 20
	shape, err := codec.ChooseShape(packetio.Standard, codec.FFT, blocks)
	if err != nil {
		t.Fatal(err)
	}
	set, err := codec.NewSet(packetio.Standard, fingerprint.Sum{}, blockSize, shape, nil)
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		content := InMemory(bytes.NewReader(make([]byte, blocks*blockSize)))
		supply := NewSupply(Options{Set: set, Open: func() Blocks { return content }, Encoder: NewEncoder(1<<20, 1<<20), FirstRows: firstRows})
		defer supply.Close()
		supply.SetRoot(packetio.Ref{1})
		if err := supply.EncodeFirst(t.Context()); err != nil {
			t.Fatal(err)
		}

		released := make(chan struct{})
		content = heldBlocks{Blocks: content, released: released}
		queue := NewQueue(0)
		produced := make(chan error)
		go func() { produced <- supply.Produce(t.Context(), StripeRange{From: blocks, To: blocks + rows}, queue) }()
		synctest.Wait()
		during := len(queue.full)
		close(released)
		if err := <-produced; err != nil || during != 1 || len(queue.full) != 2 {
			t.Errorf("got %v, with %d buffers during the pass and %d after it", err, during, len(queue.full))
		}
	})
}
