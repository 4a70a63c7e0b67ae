package erasure

import (
	"bytes"
	"crypto/subtle"
	"encoding/binary"

	"github.com/par3cast/par3cast/internal/parallel"
)

// addRowsDirectly sums term by term, for the codes that have no transform.
func (e *Engine) addRowsDirectly(c *Code, rows []Block, read Source) error {
	width := len(rows[0].Data)
	for first := 0; first < c.inputs; first += inputsPerRead {
		count := min(inputsPerRead, c.inputs-first)
		inputs, err := read(first, count, resize(&e.inputs, count*width))
		if err != nil {
			return err
		}
		parallel.Do(e.workers(), len(rows), func(_, r int) {
			row := rows[r]
			for i := range count {
				if input := inputs[i*width:][:width]; c.plain {
					subtle.XORBytes(row.Data, row.Data, input)
				} else {
					c.wide.MulAdd(row.Data, input, c.wide.Inv(distance(c.wideInput(first+i), c.wideRow(row.Index))))
				}
			}
		})
	}
	return nil
}

// solveDirectly applies the closed-form inverse of a Cauchy matrix in a wide field.
func (e *Engine) solveDirectly(c *Code, syndromes, lost []Block) {
	f := c.wide
	var xs, ys [][]byte
	for i := range lost {
		xs = append(xs, c.wideInput(lost[i].Index))
		ys = append(ys, c.wideRow(syndromes[i].Index))
	}
	product := func(z []byte, points [][]byte) []byte {
		p := c.wideElement(1)
		for _, point := range points {
			if !bytes.Equal(z, point) {
				p = f.Mul(p, distance(z, point))
			}
		}
		return p
	}
	rowFactors := make([][]byte, len(ys))
	for j, y := range ys {
		rowFactors[j] = f.Mul(product(y, xs), f.Inv(product(y, ys)))
	}
	parallel.Do(e.workers(), len(lost), func(_, i int) {
		x := xs[i]
		factor := f.Mul(product(x, ys), f.Inv(product(x, xs)))
		clear(lost[i].Data)
		for j, y := range ys {
			f.MulAdd(lost[i].Data, syndromes[j].Data, f.Mul(f.Mul(factor, rowFactors[j]), f.Inv(distance(x, y))))
		}
	})
}

func (c *Code) wideElement(n int) []byte {
	element := make([]byte, c.wide.Size())
	copy(element, binary.LittleEndian.AppendUint64(nil, uint64(n)))
	return element
}

func (c *Code) wideInput(index int) []byte { return c.wideElement(c.firstPoint + index) }

func (c *Code) wideRow(index int) []byte {
	return distance(c.wideElement(index), bytes.Repeat([]byte{0xff}, c.wide.Size()))
}

func distance(a, b []byte) []byte {
	sum := make([]byte, len(a))
	subtle.XORBytes(sum, a, b)
	return sum
}
