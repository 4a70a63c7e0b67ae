package main

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"

	"github.com/par3cast/par3cast/internal/erasure"
)

// planar rearranges every 64 bytes as reedsolomon has them: 32 low bytes, then 32 high.
func planar(data []byte) []byte {
	out := make([]byte, len(data))
	for i, b := range data {
		out[i&^63+i&63/2+i&1*32] = b
	}
	return out
}

func TestFFTCodeIsLeopard(t *testing.T) {
	const size = 192
	for _, shape := range []struct{ k, m int }{{2, 512}, {300, 512}, {1000, 64}, {5000, 8192}, {8192, 8192}} {
		data := make([]byte, shape.k*size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		oracle, err := reedsolomon.New(shape.k, shape.m, reedsolomon.WithLeopardGF16(true))
		if err != nil {
			t.Fatal(err)
		}
		shards := append(slices.Collect(slices.Chunk(planar(data), size)), reedsolomon.AllocAligned(shape.m, size)...)
		if err := oracle.Encode(shards); err != nil {
			t.Fatal(err)
		}

		code, err := erasure.NewFFT(shape.k, shape.m)
		if err != nil {
			t.Fatal(err)
		}
		for _, count := range []int{1, shape.m / 10, shape.m} {
			var rows []erasure.Block
			for row := shape.m - count; row < shape.m; row++ {
				rows = append(rows, erasure.Block{Index: row, Data: make([]byte, size)})
			}
			if err := new(erasure.Engine).AddRows(code, rows, inputs(data, size)); err != nil {
				t.Fatal(err)
			}
			for _, row := range rows {
				if !bytes.Equal(planar(row.Data), shards[shape.k+row.Index]) {
					t.Fatalf("k=%d m=%d: row %d of the last %d differs", shape.k, shape.m, row.Index, count)
				}
			}
		}
	}
}
