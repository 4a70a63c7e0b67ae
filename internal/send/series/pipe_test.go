package series

import (
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
	"weak"
)

func TestPipeThatIsOverHoldsNoMemory(t *testing.T) {
	held := weak.Make(NewPipe(t.Context(), 1, strings.NewReader(""), nil, 1<<20).backlog)
	for range 100 {
		runtime.GC()
		if held.Value() == nil {
			return
		}
		time.Sleep(10 * time.Millisecond) // for its reader to end
	}
	t.Error("the backlog is still reachable")
}

func TestErrorThatWrapsEOFIsNoEndOfAPipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		broken := iotest.ErrReader(fmt.Errorf("the connection broke: %w", io.EOF))
		p := NewPipe(t.Context(), 1, broken, nil, 1<<20)
		synctest.Wait()
		if p.Err() == nil {
			t.Error("a stream that broke off would be delivered as whole")
		}
	})
}
