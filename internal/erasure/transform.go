package erasure

import "github.com/par3cast/par3cast/internal/gfvec"

// inputGroups counts the aligned ranges of size points that hold an input.
func (c *Code) inputGroups(size int) int {
	return (c.firstPoint+c.inputs-1)/size - c.firstPoint/size + 1
}

// addRowsByFFT streams the inputs past the rows. Each group of inputs is
// transformed once and added to a sum for each group of rows; at the end each sum
// is transformed back.
func (e *Engine) addRowsByFFT(c *Code, rows []point, read Source) error {
	b := c.basis
	width := len(rows[0].data)
	size := c.groupSize(rows, c.inputGroups)
	rowGroups := groupPoints(rows, size)
	columns := e.columns(width, size)

	rest := resize(&e.rows, len(rowGroups)*size*gfvec.PackedSize(width))
	clear(rest)
	sums := make(map[column][]group, len(columns)) // one for each group of rows
	for _, col := range columns {
		for _, wanted := range rowGroups {
			sum := group{data: rest[:size*col.packed()], first: wanted[0].at & -size, size: size}
			sums[col] = append(sums[col], sum)
			rest = rest[len(sum.data):]
		}
	}

	step := max(size, inputsPerRead)
	end := c.firstPoint + c.inputs
	for start := c.firstPoint & -step; start < end; start += step {
		from, to := max(start, c.firstPoint), min(start+step, end)
		inputs, err := read(from-c.firstPoint, to-from, resize(&e.inputs, (to-from)*width))
		if err != nil {
			return err
		}
		e.eachColumn(columns, size, func(col column, scratch []byte) {
			fill := func(leaf group) bool {
				if leaf.first < from || leaf.first+leaf.size > to {
					clear(leaf.data)
				}
				first, last := max(leaf.first, from), min(leaf.first+leaf.size, to)
				for x := first; x < last; x++ {
					b.Pack(leaf.at(x), col.of(inputs[(x-from)*width:]))
				}
				return first < last
			}
			for first := from & -size; first < to; first += size {
				b.ifftAdd(sums[col], group{data: scratch, first: first, size: size}, c.weight(first), fill)
			}
		})
	}

	e.eachColumn(columns, 0, func(col column, _ []byte) {
		for i, sum := range sums[col] {
			b.fft(sum, sum.data, rowGroups[i], func(y point, value []byte) { b.UnpackAdd(col.of(y.data), value) })
		}
	})
	return nil
}

// solveByFFT runs the same sum the other way. The scaled syndromes are
// transformed once, and each group with a lost input is made from them in turn.
func (e *Engine) solveByFFT(c *Code, syndromes, lost []point) {
	b := c.basis
	c.setFactors(syndromes, lost)
	size := c.groupSize(syndromes, func(size int) int { return countGroups(lost, size) })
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
			b.ifft(terms(i), func(leaf group) bool {
				clear(leaf.data)
				n := pointsBelow(rest, leaf.first+leaf.size)
				for _, y := range rest[:n] {
					b.Pack(single, col.of(y.data))
					b.MulAdd(leaf.at(y.at), single, y.factor)
				}
				rest = rest[n:]
				return n > 0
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
