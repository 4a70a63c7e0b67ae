package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

func TestACompressedTreeArrivesAsItIs(t *testing.T) {
	for _, dialect := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
			tree := testtree.Small(40)
			tree["large"] = testtree.File(1, 500_000)
			tree["twin"] = &fstest.MapFile{Data: slices.Concat([]byte("shifted"), tree["large"].Data, make([]byte, 3<<20)), Mode: 0o600, ModTime: time.Unix(1, 0)}
			l.sender.Compress = true
			l.sender.RecordFiles = true
			l.sender.Dialect = dialect
			planned, err := l.sender.Plan(l.Context(), FS(tree), Endpoint{})
			l.must(err, l.transfer(FS(tree)))
			l.expect(tree)

			complete := only[Complete](l)
			if cost := only[Sent](l).WireBytes; cost > 900_000 || cost > planned.WireBytes || complete.Files != planned.Files || complete.Bytes != planned.Bytes {
				l.Errorf("it cost %d bytes for %+v, planned as %+v", cost, complete, planned)
			}
			sent := eventsOf[SentFile](l)
			for i, e := range eventsOf[File](l) {
				if e.Hash != b3sum(tree[e.Path].Data) || sent[i].Hash != e.Hash || sent[i].Path != e.Path {
					l.Errorf("got %+v for %+v", e, sent[i])
				}
			}
			if int64(len(sent)) != complete.Files {
				l.Errorf("%d files are on record", len(sent))
			}
		})
	}
}

func TestACompressedPipeKeepsItsOrder(t *testing.T) {
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		// Some pieces are alike.
		data := slices.Concat(make([]byte, 2<<20), testtree.Bytes(1, 100_000), bytes.Repeat([]byte("text\n"), 300_000), make([]byte, 1<<20))
		l.sender.Compress = true
		l.sender.Memory = 1 << 20
		l.must(l.transfer(Pipe(bytes.NewReader(data))))
		got, err := os.ReadFile(filepath.Join(l.receiver.Out, "stdin"))
		if cost := only[Sent](l).WireBytes; !bytes.Equal(got, data) || cost > int64(len(data))/4 || only[Complete](l).Hash != b3sum(data) {
			l.Errorf("got %d bytes for %d: %v", len(got), cost, err)
		}
	})
}

func TestACompressingWatcherDisposesOfWhatHasLeft(t *testing.T) {
	simulate(t, 1, simnet.Link{Loss: 0.02}, func(l *lab) {
		folder := l.TempDir()
		l.sender.Compress = true
		l.receiver.Once = false
		_, stop := l.receive()
		ctx, cancel := context.WithTimeout(l.Context(), 20*time.Second)
		defer cancel()
		watched := make(chan error)
		go func() {
			watched <- l.sender.watch(ctx, seeded(l.world.random), Folder{Dir: folder, Delete: true}, l.toGroup())
		}()
		want := fstest.MapFS{}
		for i := range 20 {
			name := fmt.Sprint(i)
			want[name] = testtree.File(i, 100*i)
			l.must(testtree.Write(folder, fstest.MapFS{name: want[name]}))
			time.Sleep(300 * time.Millisecond)
		}
		if err := <-watched; !errors.Is(err, context.DeadlineExceeded) {
			l.Fatal(err)
		}
		_ = stop() // being stopped is how it ends
		l.expect(want)
		if left, _ := filepath.Glob(folder + "/[0-9]*"); left != nil {
			l.Errorf("%v are left", left)
		}
	})
}

func TestTheSameBundleAgainCompletesOneThatWasShort(t *testing.T) {
	simulate(t, 1, simnet.Link{Loss: 0.3}, func(l *lab) {
		tree := fstest.MapFS{"tiny": testtree.File(1, 10), "large": testtree.File(2, 400_000)}
		l.sender.Compress = true
		l.sender.Protection = Redundancy(0.1)
		if err := l.transfer(FS(tree)); !errors.Is(err, ErrIncomplete) || len(eventsOf[File](l)) > 0 {
			l.Fatalf("got %v", err)
		}
		l.must(l.transfer(FS(tree)))
		l.expect(tree)
	})
}
