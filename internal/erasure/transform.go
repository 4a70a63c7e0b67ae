package erasure

// inputGroups counts the aligned ranges of size points that hold an input.
func (c *Code) inputGroups(size int) int {
	return (c.firstPoint+c.inputs-1)/size - c.firstPoint/size + 1
}

// addRowsByFFT streams the inputs past the rows' sums.
func (e *Engine) addRowsByFFT(c *Code, rows []Block, read Source) error {
	width := len(rows[0].Data)
	layout := c.layOut(c.rowPoints(rows), c.basis.Order())
	memory := resize(&e.rows, layout.Size(width))
	clear(memory)
	sums := e.NewSums(layout, width, memory)

	step := max(layout.Group, inputsPerRead)
	end := c.firstPoint + c.inputs
	for start := c.firstPoint & -step; start < end; start += step {
		from, to := max(start, c.firstPoint), min(start+step, end)
		inputs, err := read(from-c.firstPoint, to-from, resize(&e.inputs, (to-from)*width))
		if err != nil {
			return err
		}
		e.Add(sums, Inputs{First: from - c.firstPoint, Count: to - from, Data: inputs, Stride: width})
	}
	e.Finish(sums, rows)
	return nil
}

// solveByFFT runs the same sum the other way. The scaled syndromes are
// transformed once, and each group with a lost input is made from them in turn.
func (e *Engine) solveByFFT(c *Code, syndromes, lost []point) {
	b := c.basis
	c.setFactors(syndromes, lost)
	size := c.groupSize(syndromes, c.basis.Order(), func(size int) int { return countGroups(lost, size) })
	rowGroups := groupPoints(syndromes, size)
	lostGroups := groupPoints(lost, size)
	values := (len(rowGroups)+1)*size + 1

	// Nothing streams in, so narrow columns that stay in the second cache win.
	e.eachColumn(e.columns(len(lost[0].data), 2*values), values, func(col column, scratch []byte) {
		// The scratch holds a single value, a group for the sum, and a group of terms for each group of rows.
		single := scratch[:col.packed()]
		scratch = scratch[col.packed():]
		bytes := size * col.packed()
		terms := func(i int) group {
			return group{data: scratch[(i+1)*bytes:][:bytes], first: rowGroups[i][0].at & -size, size: size}
		}

		for i, rest := range rowGroups {
			b.ifft(terms(i), func(leaf group) int {
				clear(leaf.data)
				n := pointsBelow(rest, leaf.first+leaf.size)
				for _, y := range rest[:n] {
					b.Pack(single, col.of(y.data))
					b.MulAdd(leaf.at(y.at), single, y.factor)
				}
				rest = rest[n:]
				if n == 0 {
					return allZero
				}
				return 0
			})
		}
		for _, wanted := range lostGroups {
			sum := group{data: scratch[:bytes], first: wanted[0].at & -size, size: size}
			src := sum.data
			common := uint16(1)
			if only := terms(0); len(rowGroups) == 1 && only.first != sum.first {
				// The coupling is left for the few values that are wanted.
				src = only.data
				common = b.coupling(only.first, sum.first, size)
			} else {
				clear(sum.data)
				for i := range rowGroups {
					b.carry(sum, terms(i), 1)
				}
			}
			b.fft(sum, src, wanted, func(x point, value []byte) {
				clear(single)
				b.MulAdd(single, value, b.Mul(x.factor, common))
				clear(col.of(x.data))
				b.UnpackAdd(col.of(x.data), single)
			})
		}
	})
}
