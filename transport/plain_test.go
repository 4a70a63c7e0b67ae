package transport

import (
	"bytes"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// mixedTree has files of the sizes that are laid out differently, and a directory that
// holds half of them. The first files are large enough to take blocks.
func mixedTree(files, largest int) fstest.MapFS {
	sizes := []int{largest, 1344, 700, 2688, 0, 5, 39, 40}
	tree := fstest.MapFS{}
	for i := range files {
		dir := "top"
		if i%2 == 1 {
			dir = fmt.Sprintf("top/d%d/e%d", i%7, i%3)
		}
		tree[fmt.Sprintf("%s/f%d", dir, i)] = testtree.File(i, sizes[i%len(sizes)])
	}
	return tree
}

// streamOf sends to a file, and returns what that holds.
func streamOf(t *testing.T, s *Sender, in Input, others ...Endpoint) []byte {
	t.Helper()
	name := filepath.Join(t.TempDir(), "x.par3")
	if err := s.Send(t.Context(), in, append(others, URL("file:"+name))...); err != nil {
		t.Fatal(err)
	}
	stream, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return stream
}

// packetsIn returns those of a stream's first set.
func packetsIn(stream []byte) (packets []packetio.Packet) {
	for s := packetio.NewScanner(bytes.NewReader(stream)); s.Scan(); {
		if len(packets) == 0 || s.Packet().Set() == packets[0].Set() {
			packets = append(packets, s.Packet().Clone())
		}
	}
	return packets
}

func countOf(kind packetio.Type, stream []byte) (n int) {
	for _, p := range packetsIn(stream) {
		if p.Type() == kind {
			n++
		}
	}
	return n
}

func TestAFileHasThePlainPacketsInTheRecommendedOrder(t *testing.T) {
	var planned Plan
	var sent Sent
	s := &Sender{OnEvent: func(e Event) {
		switch e := e.(type) {
		case Plan:
			planned = e
		case Sent:
			sent = e
		}
	}}
	stream := streamOf(t, s, FS(mixedTree(200, 9000)))

	var order []packetio.Type
	for _, p := range packetsIn(stream) {
		isOrdered := p.Type() != body.TypeAnnouncement && p.Type() != body.TypeIndex && p.Type() != body.TypeUnix
		if isOrdered && !slices.Contains(order, p.Type()) {
			order = append(order, p.Type())
		}
	}
	want := "[PAR CRE PAR STA PAR FFT PAR DAT PAR EXT PAR FIL PAR DIR PAR ROO PAR REC]"
	if got := fmt.Sprint(order); got != want {
		t.Errorf("the order is %s, want %s", got, want)
	}
	size := int64(len(stream))
	if sent.WireBytes != size || planned.WireBytes < size || planned.WireBytes > size+size/100 {
		t.Errorf("the file has %d bytes; %d were planned, and %d reported", size, planned.WireBytes, sent.WireBytes)
	}
}

func TestWhichStreamsHaveThePlainPackets(t *testing.T) {
	tree := FS(mixedTree(20, 9000))
	for name, test := range map[string]struct {
		sender *Sender
		in     Input
		checks int
	}{
		"a carousel, once": {sender: &Sender{Rounds: 3}, in: tree, checks: 1},
		"no top-up":        {sender: &Sender{TopUp: "10%"}, in: tree},
		"no rehearsal":     {sender: &Sender{Impair: "loss=0%"}, in: tree},
		"no pipe":          {sender: &Sender{}, in: Pipe(strings.NewReader(strings.Repeat("text", 5000)))},
	} {
		if got := countOf(body.TypeExternal, streamOf(t, test.sender, test.in)); got != test.checks {
			t.Errorf("%s: %d External Data packets, want %d", name, got, test.checks)
		}
	}
}

func TestOnlyTheFileAmongDestinationsGetsThePlainPackets(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var network []byte
		out := &tap{PacketConn: l.out, onWrite: func(datagram []byte) { network = append(network, datagram...) }}
		stream := streamOf(l.T, &l.sender, FS(mixedTree(20, 9000)), Conn(out, net.UDPAddrFromAddrPort(group)))
		if countOf(body.TypeFile, stream) != 20 || countOf(body.TypeFile, network) != 0 || countOf(body.TypeData, network) == 0 {
			l.Errorf("the file has %d File packets, and the network %d", countOf(body.TypeFile, stream), countOf(body.TypeFile, network))
		}
	})
}

func TestTheReferenceClientRebuildsATreeFromAStream(t *testing.T) {
	testtree.SkipIfShort(t)
	reference := os.Getenv("PAR3_REF")
	if reference == "" {
		t.Skip("PAR3_REF does not name par3cmdline")
	}
	for name, tree := range map[string]fstest.MapFS{
		"1 file":                             mixedTree(1, 9000),
		"3 files":                            mixedTree(3, 9000),
		"4 files":                            mixedTree(4, 9000),
		"1,000 files":                        mixedTree(1000, 9000),
		"a directory packet of over 64 KiB":  mixedTree(8400, 100),
		"one large file, of several cohorts": mixedTree(1, 12_000_000),
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			stream := withoutSomeData(streamOf(t, new(Sender), FS(tree)))
			if err := os.WriteFile(filepath.Join(dir, "x.par3"), stream, 0o600); err != nil {
				t.Fatal(err)
			}
			repair := exec.CommandContext(t.Context(), reference, "r", "x.par3")
			repair.Dir = dir
			said, _ := repair.CombinedOutput() // its exit code says nothing
			for path, want := range tree {
				// It reads past its list of chunks for an empty file at the list's end, and may give that up.
				if len(want.Data) == 0 && bytes.Contains(said, fmt.Appendf(nil, "%q - failed", path)) {
					continue
				}
				if got, err := fs.ReadFile(os.DirFS(dir), path); err != nil || !bytes.Equal(got, want.Data) {
					t.Fatalf("%s is wrong: %v\n%s", path, err, said[max(len(said)-500, 0):])
				}
			}
		})
	}
}

// withoutSomeData drops a stream's first Data packet, and one in a hundred of the others.
func withoutSomeData(stream []byte) (rest []byte) {
	var blocks int
	for s := packetio.NewScanner(bytes.NewReader(stream)); s.Scan(); {
		if s.Packet().Type() == body.TypeData {
			blocks++
			if blocks%101 == 1 {
				continue
			}
		}
		rest = append(rest, s.Packet().Bytes()...)
	}
	return rest
}
