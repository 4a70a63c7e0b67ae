package fingerprint

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"

	"lukechampine.com/blake3"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func finishLeaves(t *testing.T, l *Leaves, content []byte) (read int64) {
	t.Helper()
	counted := &testtree.CountingReader{From: bytes.NewReader(content)}
	got, err := l.Finish(t.Context(), io.NewSectionReader(counted, 0, int64(len(content))))
	if want := blake3.Sum256(content); err != nil || got != want {
		t.Errorf("%d bytes: got %x, %v; want %x", len(content), got, err, want)
	}
	return counted.Bytes.Load()
}

func TestLeavesGiveTheLibrarysDigestWhateverHasGoneBy(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, leaves := range []int{0, 1, 2, 3, 4, 7, 8, 33, 100} {
		for _, extra := range []int{0, 1, 1024, 1025, leafSize - 1} {
			content := make([]byte, leaves*leafSize+extra)
			l := NewLeaves(int64(len(content)))
			for at, steps := 0, 0; at < len(content); steps++ {
				piece := content[at:min(at+1+random.IntN(6000), len(content))]
				copy(piece, testtree.Bytes(steps, len(piece)))
				if random.IntN(20) == 0 {
					l.Forget(int64(at), int64(at+len(piece)))
				} else {
					l.Add(piece, int64(at))
				}
				at += len(piece)
				if random.IntN(20) == 0 {
					at = max(at-random.IntN(2*leafSize), 0)
				}
			}
			finishLeaves(t, l, content)
		}
	}
}

func TestLeavesReadOnlyAroundTheGaps(t *testing.T) {
	const blockSize, lost = 1344, 500
	content := testtree.Bytes(1, 100*leafSize+5)
	l := NewLeaves(100 * leafSize)
	l.Add(content[:lost*blockSize], 0)
	l.Add(content[(lost+1)*blockSize:100*leafSize], (lost+1)*blockSize)
	if read := finishLeaves(t, l, content); read != leafSize+5 {
		t.Errorf("read %d bytes, want one leaf and the last 5", read)
	}
}
