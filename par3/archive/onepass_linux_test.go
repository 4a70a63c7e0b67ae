package archive

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// bytesRead is what this process has read so far, from any file.
func bytesRead(t *testing.T) (n int64) {
	t.Helper()
	counters, err := os.ReadFile("/proc/self/io")
	if err != nil {
		t.Skip(err)
	}
	_, err = fmt.Sscanf(string(counters), "rchar: %d", &n)
	must(t, err)
	return n
}

func TestALargeSetIsCreatedFromOneReading(t *testing.T) {
	testtree.SkipIfShort(t)
	const size = codec.LeastSummed + 12345
	large := testtree.Bytes(1, size)
	small := testtree.File(2, 300_000)
	for name, c := range map[string]struct {
		tree     fstest.MapFS
		memory   int64
		mostRead float64
	}{
		"files and tails":         {tree: fstest.MapFS{"a": testtree.File(3, 100), "b": {Data: large}, "lost": small}, mostRead: 1.05},
		"a few blocks repeat":     {tree: fstest.MapFS{"a": {Data: large}, "b": {Data: large[:1<<20]}, "lost": small}, mostRead: 1.05},
		"half of the blocks do":   {tree: fstest.MapFS{"a": {Data: large}, "b": {Data: slices.Clone(large)}, "lost": small}, mostRead: 1.55},
		"too little for the sums": {tree: fstest.MapFS{"a": {Data: large}, "lost": small}, memory: 8 << 20, mostRead: 2.15}, // the rows too
	} {
		t.Run(name, func(t *testing.T) {
			var total int
			for _, f := range c.tree {
				f.Mode = 0o644
				total += len(f.Data)
			}
			eachDialect(t, c.tree, func(s *shelf, creator Creator) {
				creator.Memory = c.memory
				before := bytesRead(s.T)
				_, err := creator.Create(s.Context(), s.set("set"), s.dir)
				must(s.T, err)
				if read := float64(bytesRead(s.T)-before) / float64(total); read > c.mostRead {
					s.Errorf("it read each byte %.2f times", read)
				}

				must(s.T, os.Remove(s.path("lost")))
				_, err = (&Repairer{Base: s.dir}).Repair(s.Context(), s.set("set"))
				must(s.T, err)
				if got, _ := os.ReadFile(s.path("lost")); !slices.Equal(got, small.Data) {
					s.Error("the lost file came back wrong")
				}
			})
		})
	}
}
