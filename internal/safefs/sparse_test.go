package safefs

import (
	"fmt"
	"testing"
)

type writeLog []string

func (w *writeLog) WriteAt(p []byte, offset int64) (int, error) {
	if len(p) > 0 {
		*w = append(*w, fmt.Sprint(offset, "+", len(p)))
	}
	return len(p), nil
}

func TestPagesOfZerosAreNotWritten(t *testing.T) {
	const offset = Page - 10
	p := make([]byte, 5*Page)
	for _, at := range []int{0, 10, 3*Page + 9} {
		p[at] = 1
	}
	var writes writeLog
	if err := WriteSparse(&writes, p, offset); err != nil || fmt.Sprint(writes) != "[4086+4106 12288+4096]" {
		t.Errorf("got %v, %v", writes, err)
	}
}
