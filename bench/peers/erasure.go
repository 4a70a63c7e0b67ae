package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"

	"github.com/klauspost/reedsolomon"

	"github.com/par3cast/par3cast/internal/erasure"
)

const (
	blocks    = 8192
	blockSize = 1344
	rows      = (blocks + 9) / 10
)

// A coder encodes the data, and rebuilds it from what a link let through.
type coder interface {
	encode() error
	decode() error
	rebuilt() [][]byte
}

// measureErasure compares our engine with the Leopard code of klauspost/reedsolomon.
func (l *lab) measureErasure(context.Context) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	data := make([]byte, blocks*blockSize)
	source := rand.NewChaCha8([32]byte{})
	_, _ = source.Read(data)
	random := rand.New(source)
	lost := random.Perm(blocks)[:blocks/20]
	lostRows := random.Perm(rows)[:rows/20]

	a, errA := newOurs(data, lost, lostRows)
	b, errB := newLeopard(data, lost, lostRows)
	if err := errors.Join(errA, errB); err != nil {
		return err
	}
	for _, work := range []struct {
		name string
		step func(coder) error
	}{{"Encode 10%", coder.encode}, {"Decode 5% loss", coder.decode}} {
		all, err := alternate(
			timedOften(func() error { return work.step(a) }),
			timedOften(func() error { return work.step(b) }),
		)
		if err != nil {
			return err
		}
		l.add(compare(work.name, "reedsolomon", megabytes(len(data)), all[0], all[1]))
	}
	for _, c := range []coder{a, b} {
		for i, block := range c.rebuilt() {
			if !bytes.Equal(block, data[lost[i]*blockSize:][:blockSize]) {
				return fmt.Errorf("%T rebuilt block %d wrongly", c, lost[i])
			}
		}
	}
	return nil
}

type ours struct {
	engine        erasure.Engine
	code          *erasure.Code
	data, damaged []byte
	rows, lost    []erasure.Block
	used          []int // the rows that decoding takes
	syndromes     []erasure.Block
}

func newOurs(data []byte, lost, lostRows []int) (_ *ours, err error) {
	c := &ours{data: data, damaged: bytes.Clone(data)}
	for row := range rows {
		c.rows = append(c.rows, erasure.Block{Index: row, Data: make([]byte, blockSize)})
		if len(c.used) < len(lost) && !slices.Contains(lostRows, row) {
			c.used = append(c.used, row)
			c.syndromes = append(c.syndromes, erasure.Block{Index: row, Data: make([]byte, blockSize)})
		}
	}
	for _, i := range lost {
		clear(c.damaged[i*blockSize:][:blockSize])
		c.lost = append(c.lost, erasure.Block{Index: i, Data: make([]byte, blockSize)})
	}
	c.code, err = erasure.NewFFT(blocks, blocks) // the matrix that a transfer has
	return c, err
}

func inputs(data []byte, size int) erasure.Source {
	return func(first, count int, _ []byte) ([]byte, error) { return data[first*size:][:count*size], nil }
}

func (c *ours) encode() error {
	for _, row := range c.rows {
		clear(row.Data)
	}
	return c.engine.AddRows(c.code, c.rows, inputs(c.data, blockSize))
}

func (c *ours) decode() error {
	for i, row := range c.used {
		copy(c.syndromes[i].Data, c.rows[row].Data)
	}
	if err := c.engine.AddRows(c.code, c.syndromes, inputs(c.damaged, blockSize)); err != nil {
		return err
	}
	return c.engine.Solve(c.code, c.syndromes, c.lost)
}

func (c *ours) rebuilt() (blocks [][]byte) {
	for _, b := range c.lost {
		blocks = append(blocks, b.Data)
	}
	return blocks
}

type leopard struct {
	reedsolomon.Encoder
	shards, received [][]byte
	lost, lostRows   []int
	spare            [][]byte // so that decoding allocates no more than ours
}

func newLeopard(data []byte, lost, lostRows []int) (_ *leopard, err error) {
	c := &leopard{lost: lost, lostRows: lostRows, spare: reedsolomon.AllocAligned(len(lost), blockSize)}
	c.shards = append(slices.Collect(slices.Chunk(data, blockSize)), reedsolomon.AllocAligned(rows, blockSize)...)
	c.Encoder, err = reedsolomon.New(blocks, rows, reedsolomon.WithLeopardGF16(true))
	return c, err
}

func (c *leopard) encode() error { return c.Encode(c.shards) }

func (c *leopard) decode() error {
	c.received = append(c.received[:0], c.shards...)
	for i, block := range c.lost {
		c.received[block] = c.spare[i][:0]
	}
	for _, row := range c.lostRows {
		c.received[blocks+row] = nil
	}
	return c.ReconstructData(c.received)
}

func (c *leopard) rebuilt() (blocks [][]byte) {
	for _, i := range c.lost {
		blocks = append(blocks, c.received[i])
	}
	return blocks
}
