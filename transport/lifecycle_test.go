package transport

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// receiveFile has the receiver read datagrams from a file.
func (l *lab) receiveFile(datagrams [][]byte) error {
	l.Helper()
	stream := filepath.Join(l.TempDir(), "stream")
	l.must(os.WriteFile(stream, bytes.Join(datagrams, nil), 0o600))
	return l.receiver.Receive(l.Context(), URL("file:"+stream))
}

// smallTransfers captures n sends of one small file each.
func (l *lab) smallTransfers(n int) (want fstest.MapFS, transfers [][][]byte) {
	want = fstest.MapFS{}
	for i := range n {
		name := fmt.Sprint("file-", i)
		want[name] = testtree.File(i, 2000)
		transfers = append(transfers, l.capture(FS(fstest.MapFS{name: want[name]}), nil))
	}
	return want, transfers
}

func TestEveryTransferInAFileArrives(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.sender.Protection = Redundancy(0)
		want, transfers := l.smallTransfers(300)
		l.must(l.receiveFile(slices.Concat(transfers...)))
		l.expect(want)
	})
}
