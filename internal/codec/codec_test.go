package codec

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func TestShapes(t *testing.T) {
	for _, c := range []struct {
		dialect packetio.Dialect
		want    Shape
	}{
		{packetio.Standard, Shape{FFT, 1, 1, 512}}, {packetio.Standard, Shape{FFT, 513, 1, 1024}}, {packetio.Standard, Shape{FFT, 8192, 1, 8192}},
		{packetio.Standard, Shape{FFT, 8193, 2, 8192}}, {packetio.Draft2021, Shape{Cauchy, 32768, 1, 32766}}, {packetio.Draft2021, Shape{FFT, 32769, 5, 8192}},
	} {
		if got, err := ChooseShape(c.dialect, Best, c.want.Blocks); got != c.want || err != nil {
			t.Errorf("%v: got %+v, %v; want %+v", c.dialect, got, err, c.want)
		}
	}
}

func TestRowsForAShare(t *testing.T) {
	for _, c := range []struct {
		blocks  int64
		cohorts int
		share   float64
		want    int
	}{
		{100, 1, 0, 0}, {100, 1, 0.07, 7}, {100, 1, 0.071, 8}, {1, 1, 0.001, 1}, {0, 1, 0.5, 0},
		{20_000, 3, 0.1, 667}, {100, 1, 1e30, math.MaxInt32}, {0, 1, math.Inf(1), math.MaxInt32},
	} {
		if got := (Shape{Blocks: c.blocks, Cohorts: c.cohorts}).RowsFor(c.share); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

// Any budget gives the same blocks, down to one that splits them, and a cohort
// with too few rows does not hold up the others.
func TestSolveInBands(t *testing.T) {
	const blockSize, rows = 330, 12
	shape := Shape{FFT, 1000, 15, 512}
	set, err := NewSet(packetio.Standard, [16]byte{}, blockSize, shape, nil)
	if err != nil {
		t.Fatal(err)
	}
	data := testtree.Bytes(1, int(set.Size()))
	for seed, budget := range []Budget{{1, 1}, {100_000, 2}, {1 << 20, 3}, {1 << 30, 32}} {
		var stream bytes.Buffer
		recovery := new(Memory)
		if err := errors.Join(
			set.Range(bytes.NewReader(data), 0, set.Blocks).Write(t.Context(), &stream, set.Data()),
			set.Encode(t.Context(), recovery, bytes.NewReader(data), 40, rows, budget),
			set.Range(recovery, 40*15, rows*15).Write(t.Context(), &stream, set.Recovery(packetio.Ref{1})),
		); err != nil {
			t.Fatal(err)
		}
		blocks := new(Memory)
		_, _ = blocks.WriteAt(testtree.Bytes(2, len(data)), 0) // what is missing may be anything
		d, random := NewDecoder(set, blocks, new(Memory), State{}), rand.New(rand.NewPCG(uint64(seed), 0))
		for i, p := range packetio.ParseAll(nil, [][]byte{stream.Bytes()}, packetio.Standard) {
			if random.IntN(25) > 0 && (i%15 != 7 || i >= 500) {
				if err := d.Add(p); err != nil {
					t.Fatal(err)
				}
			}
		}
		if repaired, err := d.Solve(t.Context(), budget); err != nil || repaired == 0 || d.Solvable() {
			t.Fatalf("%+v: repaired %d: %v", budget, repaired, err)
		}
		got := make([]byte, blockSize)
		for index := range set.Blocks {
			_, _ = blocks.ReadAt(got, index*blockSize)
			if right := bytes.Equal(got, data[index*blockSize:][:blockSize]); right != d.Has(index) || !right && index%15 != 7 {
				t.Fatalf("%+v: block %d: right is %v, held is %v", budget, index, right, d.Has(index))
			}
		}
	}
}

func TestSparseMatrixVector(t *testing.T) {
	places, factors := drawSparse(body.Matrix{Rows: 5, PerBlock: 2, Seed: 1}, 2, 1)
	var got [2][5]byte
	for i, row := range places {
		got[i/2][row] = factors[i]
	}
	if got != [2][5]byte{{0x47, 0x21}, {0, 0x28, 0, 0x12}} {
		t.Errorf("got %x", got)
	}
}

// Gaps in a run are written as zeros, which must never cover a block that is held.
func TestBlocksInAnyOrderReachTheStore(t *testing.T) {
	const blockSize, blocks = 192, 3000
	set, err := NewSet(packetio.Standard, [16]byte{}, blockSize, Shape{FFT, blocks, 1, 4096}, nil)
	if err != nil {
		t.Fatal(err)
	}
	data, store := testtree.Bytes(1, blockSize*blocks), new(Memory)
	var stream bytes.Buffer
	if err := set.Range(bytes.NewReader(data), 0, blocks).Write(t.Context(), &stream, set.Data()); err != nil {
		t.Fatal(err)
	}
	packets := packetio.ParseAll(nil, [][]byte{stream.Bytes()}, packetio.Standard)
	d, random := NewDecoder(set, store, new(Memory), State{}), rand.New(rand.NewPCG(1, 0))
	for at := 0; d.Missing() > 0; at = (at + blocks + random.IntN(12) - 3) % blocks {
		if !d.Has(int64(at)) || random.IntN(10) == 0 {
			if err := d.Add(packets[at]); err != nil {
				t.Fatal(err)
			}
		}
	}
	got := make([]byte, len(data))
	if _, err := d.Flush(); err != nil {
		t.Fatal(err)
	}
	if _, _ = store.ReadAt(got, 0); !bytes.Equal(got, data) {
		t.Error("the store differs from the blocks that were added")
	}
}
