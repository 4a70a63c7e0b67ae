package erasure

import (
	"fmt"

	"github.com/par3cast/par3cast/internal/gfvec"
	"github.com/par3cast/par3cast/internal/parallel"
)

// An Engine does the work of a [Code], and keeps its buffers from one call to the
// next. The zero value is ready. Only one goroutine may use it at a time.
type Engine struct {
	// Workers is the number of goroutines that compute. Zero means one a core.
	Workers int

	rows, inputs []byte
	scratch      [][]byte // one for each worker
}

// A Source yields count inputs from first on, end to end, each as wide as the
// rows. It fills and returns buf, or returns memory of its own, which is only
// read. An input that is lost or absent is zeros. Calls come in rising order.
type Source func(first, count int, buf []byte) ([]byte, error)

// inputsPerRead is the least number of inputs asked of a Source at once.
const inputsPerRead = 128

// AddRows adds the given rows of the code to rows. Starting from zeros this
// encodes; starting from received rows it leaves the syndromes for Solve.
func (e *Engine) AddRows(c *Code, rows []Block, read Source) error {
	if len(rows) == 0 {
		return nil
	}
	if err := c.check(rows, c.rows, len(rows[0].Data)); err != nil {
		return err
	}
	if c.basis == nil {
		return e.addRowsDirectly(c, rows, read)
	}
	return e.addRowsByFFT(c, rows, read)
}

// Solve fills in the lost inputs, from as many syndromes.
func (e *Engine) Solve(c *Code, syndromes, lost []Block) error {
	if len(syndromes) != len(lost) {
		return fmt.Errorf("%d syndromes cannot solve %d inputs", len(syndromes), len(lost))
	}
	if len(lost) == 0 {
		return nil
	}
	if err := c.check(syndromes, c.rows, len(lost[0].Data)); err != nil {
		return err
	}
	if err := c.check(lost, c.inputs, len(lost[0].Data)); err != nil {
		return err
	}
	switch {
	case c.plain:
		copy(lost[0].Data, syndromes[0].Data) // such a code has one input or one row
	case c.wide != nil:
		e.solveDirectly(c, syndromes, lost)
	default:
		e.solveByFFT(c, c.rowPoints(syndromes), c.inputPoints(lost))
	}
	return nil
}

// Scratch is the memory that AddRows takes for these rows, counted in blocks.
// Each worker needs about two megabytes more.
func (c *Code) Scratch(rows []int) int {
	if c.basis == nil || len(rows) == 0 {
		return min(inputsPerRead, c.inputs)
	}
	layout, _ := c.LayOut(rows, c.basis.Order())
	return layout.Values() + min(max(layout.Group, inputsPerRead), c.inputs)
}

func (e *Engine) workers() int { return parallel.Workers(e.Workers) }

// A column is a range of bytes that every block has.
type column struct{ from, to int }

func (c column) of(block []byte) []byte { return block[c.from:c.to] }
func (c column) packed() int            { return gfvec.PackedSize(c.to - c.from) }

// columns divides blocks of width bytes so that every worker has as many, and a
// group of size values stays near the processor.
func (e *Engine) columns(width, size int) (columns []column) {
	const groupBytes, narrowest, widest = 1536 << 10, 256, 4096
	limit := min(max(groupBytes/size, narrowest), widest)
	workers := e.workers()
	count := ceilDiv(ceilDiv(width, limit), workers) * workers
	step := max(gfvec.PackedSize(ceilDiv(width, count)), narrowest)
	for from := 0; from < width; from += step {
		columns = append(columns, column{from: from, to: min(from+step, width)})
	}
	return columns
}

// eachColumn runs task on all columns, with room for so many packed values.
func (e *Engine) eachColumn(columns []column, values int, task func(col column, scratch []byte)) {
	for len(e.scratch) < e.workers() {
		e.scratch = append(e.scratch, nil)
	}
	parallel.Do(e.workers(), len(columns), func(worker, i int) {
		task(columns[i], resize(&e.scratch[worker], values*columns[i].packed()))
	})
}

// resize returns n bytes of *buf, with any content, and replaces it if it is too small.
func resize(buf *[]byte, n int) []byte {
	if len(*buf) < n {
		*buf = make([]byte, n)
	}
	return (*buf)[:n]
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
