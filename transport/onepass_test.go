package transport

import (
	"fmt"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// largeSize is enough for one pass, and ends in a tail that the index carries.
const largeSize = codec.LeastSummed/1344*1344 + 1344 + 7

func largeTree() fstest.MapFS {
	tree := oneFile(largeSize)
	for i := range 30 {
		tree[fmt.Sprint("file", i)] = testtree.File(i, i*i*20)
	}
	return tree
}

func sizeOfAll(tree fstest.MapFS) (size float64) {
	for _, f := range tree {
		size += float64(len(f.Data))
	}
	return size
}

func TestALargeSendReadsItsFilesOnce(t *testing.T) {
	testtree.SkipIfShort(t)
	for name, c := range map[string]struct {
		tree     fstest.MapFS
		sender   *Sender
		mostRead float64
	}{
		"a file":                {tree: oneFile(largeSize), sender: &Sender{}, mostRead: 1.001},
		"a tree in the draft's": {tree: largeTree(), sender: &Sender{Dialect: packetio.Draft2021}, mostRead: 1.001},
		"with answers":          {tree: oneFile(largeSize), sender: &Sender{Confirm: 1, Protection: Survive(0.03, 0)}, mostRead: 1.001},
		"little memory":         {tree: oneFile(largeSize), sender: &Sender{Memory: 32 << 20}, mostRead: 2.001},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, simnet.Link{Loss: 0.01, Duplicate: 0.001, Reorder: 0.001, Delay: time.Millisecond}, func(l *lab) {
				counted := &testtree.CountingFS{FS: c.tree}
				l.receiver.Feedback = c.sender.Confirm > 0
				wait, _ := l.receive()
				l.must(c.sender.Send(l.Context(), FS(counted), l.toGroup()), wait())
				l.expect(c.tree)
				if read := float64(counted.Bytes.Load()) / sizeOfAll(c.tree); read > c.mostRead {
					l.Errorf("it read each byte %.3f times", read)
				}
			})
		})
	}
}

func TestALargeStreamGetsItsChecksumsFromTheSameReading(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := largeTree()
	counted := &testtree.CountingFS{FS: tree}
	stream := streamOf(t, new(Sender), FS(counted))
	if read := float64(counted.Bytes.Load()) / sizeOfAll(tree); read > 1.001 || countOf(body.TypeExternal, stream) == 0 {
		t.Errorf("it read each byte %.3f times, for %d External Data packets", read, countOf(body.TypeExternal, stream))
	}
}

// That takes the index before the blocks.
func TestALargeFileIsNotSentToAReceiverThatHasIt(t *testing.T) {
	testtree.SkipIfShort(t)
	in := onDisk(t, oneFile(largeSize))
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		l.receiver.Feedback = true
		l.sender.Confirm = 1
		l.sender.Name = "file"
		l.must(l.transfer(in), l.transfer(in))
		if again := eventsOf[Sent](l)[1]; again.WireBytes > largeSize/20 {
			l.Errorf("the second send took %d bytes", again.WireBytes)
		}
	})
}

func TestALargeFileIsToppedUp(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := oneFile(largeSize)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{Loss: 0.04}, func(l *lab) {
		l.sender.Protection = Redundancy(0.02)
		if err := l.transfer(in); err == nil {
			l.Fatal("too little redundancy was enough")
		}
		l.sender.TopUp = "6%"
		l.must(l.transfer(in))
		l.expect(tree)
	})
}
