package erasure

import (
	"slices"

	"github.com/par3cast/par3cast/internal/gfvec"
)

// A Layout says how some rows are summed. Inputs are transformed a group at a time,
// and each is added to a sum for each group of rows.
type Layout struct {
	// Group is a power of two. Inputs are best added in aligned ranges of a multiple of it.
	Group int

	code   *Code
	firsts []int // the first point of each group of rows
}

// LayOut returns the quickest layout whose groups are no larger than given. A code
// without a transform has none.
func (c *Code) LayOut(rows []int, largestGroup int) (_ Layout, ok bool) {
	if c.basis == nil || len(rows) == 0 {
		return Layout{}, false
	}
	blocks := make([]Block, len(rows))
	for i, row := range rows {
		blocks[i].Index = row
	}
	return c.layOut(c.rowPoints(blocks), min(largestGroup, c.basis.Order())), true
}

func (c *Code) layOut(rows []point, largestGroup int) Layout {
	l := Layout{code: c, Group: c.groupSize(rows, largestGroup, c.inputGroups)}
	for _, points := range groupPoints(rows, l.Group) {
		l.firsts = append(l.firsts, points[0].at&-l.Group)
	}
	return l
}

// Values is the memory of the sums, counted in blocks.
func (l Layout) Values() int { return len(l.firsts) * l.Group }

// Size is their bytes, for blocks of a width.
func (l Layout) Size(width int) int { return l.Values() * gfvec.PackedSize(width) }

// Has reports whether the sums give a row. They give more than were asked for.
func (l Layout) Has(row int) bool {
	_, found := slices.BinarySearch(l.firsts, (row^l.code.rowMask)&-l.Group)
	return found
}

// Sums are rows in the making. Inputs may be added in any order, and in parts that add up.
type Sums struct {
	layout  Layout
	columns []column
	groups  map[column][]group
}

// NewSums keeps them in memory of the layout's Size, which must be zeros.
func (e *Engine) NewSums(l Layout, width int, memory []byte) *Sums {
	s := &Sums{layout: l, columns: e.columns(width, l.Group), groups: map[column][]group{}}
	for _, col := range s.columns {
		for _, first := range l.firsts {
			sum := group{data: memory[:l.Group*col.packed()], first: first, size: l.Group}
			s.groups[col] = append(s.groups[col], sum)
			memory = memory[len(sum.data):]
		}
	}
	return s
}

// Inputs are consecutive ones, which start a Stride apart in Data.
type Inputs struct {
	First, Count int
	Data         []byte
	Stride       int
}

// Add adds inputs to the sums.
func (e *Engine) Add(s *Sums, in Inputs) {
	c := s.layout.code
	size := s.layout.Group
	in.First += c.firstPoint
	e.eachColumn(s.columns, size, func(col column, scratch []byte) {
		fill := func(leaf group) int { return c.basis.fill(leaf, in, col) }
		for first := in.First & -size; first < in.First+in.Count; first += size {
			c.basis.ifftAdd(s.groups[col], group{data: scratch, first: first, size: size}, c.weight(first), fill)
		}
	})
}

// fill is a filler from a column of inputs, which are numbered by their points.
func (b *basis) fill(leaf group, in Inputs, col column) (layers int) {
	first := max(leaf.first, in.First)
	end := min(leaf.first+leaf.size, in.First+in.Count)
	from := func(point int) []byte { return in.Data[(point-in.First)*in.Stride+col.from:] }
	width := col.to - col.from
	isFull := end-first == leaf.size
	if isFull && leaf.size >= 4 {
		b.PackIFFTRuns(leaf.data, from(first), in.Stride, b.layers(leaf, 0, width))
		return 2
	}
	if !isFull {
		clear(leaf.data)
	}
	if first >= end {
		return allZero
	}
	for x := first; x < end; x++ {
		b.Pack(leaf.at(x), from(x)[:width])
	}
	return 0
}

// Finish transforms the sums back, which uses them up, and adds them to rows that the layout has.
func (e *Engine) Finish(s *Sums, rows []Block) {
	c := s.layout.code
	wanted := groupPoints(c.rowPoints(rows), s.layout.Group)
	e.eachColumn(s.columns, 0, func(col column, _ []byte) {
		for _, points := range wanted {
			i, _ := slices.BinarySearch(s.layout.firsts, points[0].at&-s.layout.Group)
			sum := s.groups[col][i]
			c.basis.fft(sum, sum.data, points, func(y point, value []byte) { c.basis.UnpackAdd(col.of(y.data), value) })
		}
	})
}
