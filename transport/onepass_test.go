package transport

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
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
		"with answers, and memory for less repair": {tree: oneFile(largeSize), sender: &Sender{Confirm: 1, Memory: 48 << 20}, mostRead: 1.001},
		"little memory": {tree: oneFile(largeSize), sender: &Sender{Memory: 32 << 20}, mostRead: 2.001},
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

// Nothing makes the rest of the Data packets then, which would have given the hash.
func TestALargeFileIsLoggedThoughItIsConfirmedEarly(t *testing.T) {
	testtree.SkipIfShort(t)
	in := onDisk(t, oneFile(2*largeSize))
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		l.receiver.Feedback = true
		l.receiver.Once = false
		l.receive()
		quick := l.listen(host(1))
		quickResult := make(chan error, 1)
		go func() {
			time.Sleep(time.Second)
			quickResult <- (&Sender{Name: "file", Rate: 400e6}).Send(l.Context(), in, Conn(quick, net.UDPAddrFromAddrPort(group)))
		}()
		l.sender = Sender{Name: "file", Rate: 10e6, Confirm: 1, RecordFiles: true, OnEvent: l.record}
		l.must(l.send(in), <-quickResult)
		if only[SentFile](l).Hash == "" || only[Sent](l).WireBytes > largeSize {
			l.Errorf("got %+v after %+v", only[SentFile](l), only[Sent](l))
		}
	})
}

func TestALateReceiverWithStagedBlocksAsksForTheIndex(t *testing.T) {
	testtree.SkipIfShort(t)
	in := onDisk(t, oneFile(largeSize))
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		l.sender = Sender{Name: "file", Rate: 50e6, Protection: Redundancy(0.01), Impair: "outage=500ms@0s"}
		if err := l.transfer(in); err == nil {
			l.Fatal("the outage did no harm")
		}
		l.receiver.Feedback = true
		l.sender = Sender{Name: "file", Rate: 50e6, Confirm: 1, Wait: -1, OnEvent: l.record}
		l.must(l.transfer(in))
		if sent := only[Sent](l); sent.WireBytes > largeSize/2 {
			l.Errorf("the second send took %d bytes", sent.WireBytes)
		}
	})
}

func TestALargeTreeThatIsCutOffDeliversItsFirstFiles(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := fstest.MapFS{}
	for i := range 10 {
		tree[fmt.Sprint("file", i)] = testtree.File(i, largeSize/8)
	}
	for _, memory := range []int64{64 << 20, 512 << 20} {
		cut := simnet.Outage{Start: 1500 * time.Millisecond, Length: time.Hour}
		simulate(t, 1, simnet.Link{Outages: []simnet.Outage{cut}}, func(l *lab) {
			l.sender.Memory = memory
			err := l.transfer(FS(tree))
			if got, _ := os.ReadFile(filepath.Join(l.receiver.Out, "file4")); err == nil || !bytes.Equal(got, tree["file4"].Data) {
				l.Errorf("with %d MiB, the fifth file has %d bytes: %v", memory>>20, len(got), err)
			}
		})
	}
}
