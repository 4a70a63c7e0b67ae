package erasure

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/gfvec"
)

// A point is a block at its place in the field.
type point struct {
	at     int
	data   []byte
	factor uint16 // scales data on its way into or out of a solution
}

func sortedPoints(blocks []Block, at func(index int) int) []point {
	points := make([]point, len(blocks))
	for i, b := range blocks {
		points[i] = point{at: at(b.Index), data: b.Data}
	}
	slices.SortFunc(points, func(a, b point) int { return cmp.Compare(a.at, b.at) })
	return points
}

func (c *Code) rowPoints(rows []Block) []point {
	return sortedPoints(rows, func(row int) int { return row ^ c.rowMask })
}

func (c *Code) inputPoints(inputs []Block) []point {
	return sortedPoints(inputs, func(input int) int { return c.firstPoint + input })
}

func pointsBelow(points []point, limit int) int {
	return sort.Search(len(points), func(i int) bool { return points[i].at >= limit })
}

// groupPoints splits sorted points by the aligned range of size that they lie in.
func groupPoints(points []point, size int) (groups [][]point) {
	for len(points) > 0 {
		n := pointsBelow(points, points[0].at&-size+size)
		groups = append(groups, points[:n])
		points = points[n:]
	}
	return groups
}

// countGroups is the length of groupPoints.
func countGroups(points []point, size int) (n int) {
	for i := range points {
		if i == 0 || points[i].at^points[i-1].at >= size {
			n++
		}
	}
	return n
}

// groupSize chooses the transform size that joins rows and inputs with the
// fewest multiplications. Size 1 is the plain sum, term by term.
func (c *Code) groupSize(rows []point, largest int, inputGroups func(size int) int) int {
	if c.weightShift > 0 {
		largest = min(largest, c.rows) // g must be constant in each group
	}
	best := 1
	least := math.Inf(1)
	for size := 1; size <= largest; size *= 2 {
		in, out := float64(inputGroups(size)), float64(countGroups(rows, size))
		if cost := float64(size) * ((in+out)*float64(log2(size))/2 + in*out); cost < least {
			best = size
			least = cost
		}
	}
	return best
}

// setFactors gives each row P(y)/Q(y) and each lost input Q(x)/(P(x)·g(x)), where
// P and Q are the products of the distances to the lost inputs and to the rows.
func (c *Code) setFactors(rows, lost []point) {
	f := c.basis.Field
	logRatio := func(z int) (sum int64) { // of P(z)/Q(z); Log(0) is 0, which skips a zero factor
		for i := range lost {
			sum += int64(f.Log(uint16(z^lost[i].at)) - f.Log(uint16(z^rows[i].at)))
		}
		return sum
	}
	// Term by term, each of the 2n points takes 2n logarithms. The convolution costs
	// about as much as termsPerPoint of those for each point in use.
	const termsPerPoint = 16
	if terms := 4 * len(lost) * len(lost); terms > termsPerPoint*(c.firstPoint+c.inputs+c.rowMask) {
		logRatio = convolvedLogRatio(c.logSpectrum(), rows, lost)
	}
	for i := range lost {
		x, y := &lost[i], &rows[i]
		y.factor = f.Exp(logRatio(y.at))
		x.factor = f.Div(f.Exp(-logRatio(x.at)), c.weight(x.at))
	}
}

// convolvedLogRatio finds every log(P(z)/Q(z)) at once: they are the xor
// convolution of the logarithms with +1 at the lost inputs and -1 at the rows.
func convolvedLogRatio(spectrum []int64, rows, lost []point) func(z int) int64 {
	sums := make([]int64, len(spectrum))
	for i := range lost {
		sums[lost[i].at], sums[rows[i].at] = 1, -1
	}
	walshHadamard(sums)
	for i := range sums {
		sums[i] *= spectrum[i]
	}
	walshHadamard(sums)
	return func(z int) int64 { return sums[z] >> log2(len(sums)) }
}

// logSpectrum is the transform of the logarithms of at least so many points.
func logSpectrum(f *gfvec.Field, points int) []int64 {
	size := 1
	for size < points {
		size *= 2
	}
	logs := make([]int64, size)
	for i := range logs {
		logs[i] = int64(f.Log(uint16(i)))
	}
	walshHadamard(logs)
	return logs
}

// walshHadamard transforms a power of two of values, two layers at a time.
func walshHadamard(v []int64) {
	d := 1
	for ; 4*d <= len(v); d *= 4 {
		for run := v; len(run) > 0; run = run[4*d:] {
			q0, q1, q2, q3 := run[:d], run[d:][:d], run[2*d:][:d], run[3*d:][:d]
			for i := range q0 {
				a, b, c, e := q0[i]+q1[i], q0[i]-q1[i], q2[i]+q3[i], q2[i]-q3[i]
				q0[i] = a + c
				q1[i] = b + e
				q2[i] = a - c
				q3[i] = b - e
			}
		}
	}
	for i, hi := range v[d:] {
		v[i], v[d+i] = v[i]+hi, v[i]-hi
	}
}
