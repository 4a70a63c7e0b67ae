package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/simnet"
)

// absurdities returns well-formed packets of a set that no sender would make.
func absurdities(set packetio.SetID) [][]byte {
	d := packetio.Standard
	blocks := packetio.Builder{}
	body.Data{Index: 1 << 60}.AddTo(&blocks, set)
	body.Recovery{Index: 1 << 60}.AddTo(&blocks, set)
	kind, matrix := body.Matrix{Code: body.FFT, LogRows: 15, Cohorts: 1 << 31}.Encode(d)
	return [][]byte{
		d.Append(nil, set, body.TypeStart, body.Start{BlockSize: 1 << 62}.Encode(d)), d.Append(nil, set, kind, matrix), blocks.Bytes(),
		d.Append(nil, set, body.TypeRoot, body.Root{Blocks: 1 << 60}.Encode(d)), d.Append(nil, set, body.TypeIndex), d.Append(nil, set, body.TypeSignature),
	}
}

// junkSet returns the start of a believable transfer, with a block far into it.
func junkSet(n int) []byte {
	d, set, blocks := packetio.Standard, packetio.SetID{byte(n), byte(n >> 8), 1}, uint64(1+n%3*100_000)
	kind, matrix := body.Matrix{Code: body.FFT, LogRows: 13, Cohorts: blocks/8192 + 1}.Encode(d)
	junk := packetio.Builder{}
	junk.Add(set, body.TypeStart, body.Start{BlockSize: 256}.Encode(d))
	junk.Add(set, kind, matrix)
	junk.Add(set, body.TypeAnnouncement, body.Announcement{Run: uint64(n), Blocks: blocks + 1, Left: time.Duration(n%2) * time.Hour}.Encode())
	body.Data{Index: blocks, Block: []byte{1}}.AddTo(&junk, set)
	return junk.Bytes()
}

func TestJunkStopsNoTransfer(t *testing.T) {
	testtree.SkipIfShort(t)
	tree, random := oneFile(2<<20), rand.New(rand.NewPCG(1, 2))
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Memory = 16 << 20
		datagrams := l.capture(FS(tree), nil)
		first, _, _ := packetio.Parse(datagrams[0], packetio.Standard)
		wait, _ := l.receive()
		for i, datagram := range datagrams {
			flipped := bytes.Clone(datagram)
			flipped[random.IntN(len(flipped))] ^= 1
			junk := [][]byte{flipped, datagram[:random.IntN(len(datagram))]}
			if i%100 == 0 {
				junk = append(junk, absurdities(first.Set())...)
			}
			if i%4 == 0 {
				junk = append(junk, junkSet(i/4))
			}
			if i > 0 && i%256 == 0 { // the live announcement, with a number made absurd
				junk = append(junk, forge(datagrams[:1], func(p packetio.Packet) []byte {
					changed := bytes.Clone(p.Body())
					if p.Type() == body.TypeAnnouncement {
						binary.LittleEndian.PutUint64(changed[4+11*(i/256%7):], 1<<60)
					}
					return changed
				})...)
			}
			for _, d := range append(junk, datagram) {
				l.inject(d)
			}
			time.Sleep(2 * time.Millisecond)
		}
		l.must(wait())
		areas, _ := os.ReadDir(l.receiver.Out + "/.par3cast")
		l.must(os.RemoveAll(l.receiver.Out + "/.par3cast"))
		if l.expect(tree); len(areas) > 200 {
			l.Errorf("%d junk sets are staged", len(areas))
		}
	})
}

func TestCrowdOfClaimsIsNotStaged(t *testing.T) {
	tree := oneFile(600_000)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		datagrams := l.capture(FS(tree), nil)
		wait, _ := l.receive()
		for n := range 200 {
			l.inject(junkSet(6*n + 1))
			time.Sleep(time.Millisecond)
		}
		if areas, _ := os.ReadDir(l.receiver.Out + "/.par3cast"); len(areas) != 2 {
			l.Errorf("%d junk sets are staged", len(areas))
		}
		for _, datagram := range datagrams {
			l.inject(datagram)
			time.Sleep(time.Millisecond)
		}
		l.must(wait())
		if l.expect(tree); only[Complete](l).BlocksRepaired > 0 || len(eventsOf[Refused](l)) > 0 {
			l.Errorf("got %+v and %+v", only[Complete](l), eventsOf[Refused](l))
		}
	})
}

func TestAbsurdVitalPacketsThatComeFirstStopNoTransfer(t *testing.T) {
	tree := oneFile(600_000)
	onlyAnnouncing := func(change func(*body.Announcement)) func(packetio.Packet) []byte {
		return func(p packetio.Packet) []byte {
			if a, err := body.ParseAnnouncement(p); err == nil && p.Type() == body.TypeAnnouncement {
				change(&a)
				return a.Encode()
			}
			return nil
		}
	}
	for name, change := range map[string]func(packetio.Packet) []byte{
		"blocks":      onlyAnnouncing(func(a *body.Announcement) { a.Blocks = 1 << 60 }),
		"some blocks": onlyAnnouncing(func(a *body.Announcement) { a.Blocks = 1 << 20 }),
		"files":       onlyAnnouncing(func(a *body.Announcement) { a.Files = 1 << 60 }),
		"block size": func(p packetio.Packet) []byte {
			if p.Type() == body.TypeStart {
				return body.Start{BlockSize: 1 << 62}.Encode(p.Dialect())
			}
			return p.Body()
		},
	} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			datagrams := l.capture(FS(tree), nil)
			absurd := forge(datagrams[:1], change)
			if err := l.replay(slices.Concat(absurd, absurd, datagrams)); err != nil || len(eventsOf[Refused](l)) > 1 {
				l.Fatalf("%s: got %v, %+v", name, err, eventsOf[Refused](l))
			}
			l.expect(tree)
		})
	}
}

func TestLargeClaimIsStagedOnlyOnceBlocksHaveCome(t *testing.T) {
	const blocks = 3 << 20
	d, set := packetio.Standard, packetio.SetID{9}
	kind, matrix := body.Matrix{Code: body.FFT, LogRows: 13, Cohorts: blocks / 8192}.Encode(d)
	vitals := d.Append(d.Append(nil, set, body.TypeStart, body.Start{BlockSize: 256}.Encode(d)), set, kind, matrix)
	for _, c := range []struct {
		sent            int
		bytes           uint64
		staged, refused bool
	}{{sent: transfer.ProvenBlocks - 1}, {sent: transfer.ProvenBlocks, staged: true}, {sent: transfer.ProvenBlocks, bytes: 1 << 60, refused: true}} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.receiver.Memory = 16 << 20
			l.receive()
			announced := d.Append(slices.Clone(vitals), set, body.TypeAnnouncement, body.Announcement{Blocks: blocks, Bytes: c.bytes, Left: time.Hour}.Encode())
			l.inject(announced)
			for i := range c.sent {
				var packet packetio.Builder
				body.Data{Index: uint64(blocks - 1 - i), Block: []byte{1}}.AddTo(&packet, set)
				l.inject(packet.Bytes())
			}
			l.inject(announced)
			time.Sleep(100 * time.Millisecond)
			if staged := l.exists(".par3cast/" + set.String()); staged != c.staged || (len(eventsOf[Refused](l)) == 1) != c.refused {
				l.Errorf("%+v: staged is %v, after %+v", c, staged, eventsOf[Refused](l))
			}
		})
	}
}

func TestBlocksWithoutFilesAreNoCompleteTransfer(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		err := l.replay(forge(l.capture(FS(oneFile(5000)), nil), func(p packetio.Packet) []byte {
			if root, err := body.ParseRoot(p); err == nil && p.Type() == body.TypeRoot {
				return body.Root{Blocks: root.Blocks}.Encode(p.Dialect())
			}
			return p.Body()
		}))
		if !errors.Is(err, ErrIncomplete) {
			l.Errorf("got %v", err)
		}
	})
}

func TestRefusalNamesTheLimit(t *testing.T) {
	tree := testtree.Small(30)
	understate := func(p packetio.Packet) []byte {
		if a, err := body.ParseAnnouncement(p); err == nil && p.Type() == body.TypeAnnouncement {
			a.Bytes, a.Files = 0, 0
			return a.Encode()
		}
		return p.Body()
	}
	for want, limits := range map[string]Receiver{"the limit is 1000 B": {MaxSize: 1000}, "the limit is 3": {MaxFiles: 3}} {
		for _, change := range []func(packetio.Packet) []byte{packetio.Packet.Body, understate} {
			simulate(t, 1, simnet.Link{}, func(l *lab) {
				l.receiver.MaxSize, l.receiver.MaxFiles = limits.MaxSize, limits.MaxFiles
				err := l.replay(forge(l.capture(FS(tree), nil), change))
				if l.expect(fstest.MapFS{}); !errors.Is(err, ErrRefused) || !strings.Contains(only[Refused](l).Message, want) {
					l.Errorf("got %v, %v", err, only[Refused](l))
				}
			})
		}
	}
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		out := l.toWriter()
		l.receiver.MaxSize = 2500
		if err := l.transfer(Pipe(trickle(make([]byte, 4000), 1000, 2*time.Second))); !errors.Is(err, ErrRefused) || len(out.bytes()) != 2000 {
			l.Errorf("a pipe gave %v after %d bytes", err, len(out.bytes()))
		}
	})
}

func TestStalledDiskLosesNoPacket(t *testing.T) {
	testtree.SkipIfShort(t)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.must(l.in.SetReadBuffer(200 << 10))
		stalled := false
		l.sender.Rate, l.sender.Protection, l.receiver.OnEvent = 100e6, Redundancy(0), func(e Event) {
			if _, ok := e.(Progress); ok && !stalled { // it holds up the goroutine that writes
				stalled = true
				time.Sleep(2 * time.Second)
			}
		}
		l.sender.OnEvent = nil
		if l.must(l.transfer(FS(oneFile(28 << 20)))); !stalled || l.in.Overflows() > 0 {
			l.Errorf("%d datagrams were dropped", l.in.Overflows())
		}
	})
}

// nasty returns the wire of a transfer whose entries have any names, each a file or the directory of one.
func nasty(names ...string) []byte {
	d, set := packetio.Standard, packetio.SetID{7}
	wire := d.Append(nil, set, body.TypeStart, body.Start{BlockSize: 1344}.Encode(d))
	add := func(kind packetio.Type, encoded []byte) packetio.Ref {
		wire = d.Append(wire, set, kind, encoded)
		return d.New(set, kind, encoded).Ref()
	}
	file := func(name string) packetio.Ref {
		content := body.Chunk{Length: 1, Tail: body.Tail{Inline: "x"}}
		return add(body.TypeFile, body.File{Name: name, Hash: body.Hashes(d).Sum([]byte("x")), Chunks: []body.Chunk{content}}.Encode(d, 1344))
	}
	var top body.Listing
	for _, name := range names {
		if dir, ok := strings.CutSuffix(name, "/"); ok {
			top.Children = append(top.Children, add(body.TypeDirectory, body.Directory{Name: dir, Listing: body.Listing{Children: []packetio.Ref{file("x")}}}.Encode(d)))
		} else {
			top.Children = append(top.Children, file(name))
		}
	}
	add(body.TypeRoot, body.Root{Listing: top}.Encode(d))
	add(body.TypeAnnouncement, body.Announcement{Label: "../" + names[0]}.Encode())
	return wire
}

func TestNoNameLeadsOut(t *testing.T) {
	for _, command := range []string{"receive", "repair", "rescue"} {
		top := t.TempDir()
		out, stream := filepath.Join(top, "in", "out"), filepath.Join(t.TempDir(), "set.par3")
		wire := nasty("../x", "../", top+"/x", top+"/", ".par3cast/", "a\x00b", "CON", "link/", "link/x", "fine")
		if err := errors.Join(os.MkdirAll(out, 0o700), os.Symlink(top, out+"/link"), os.WriteFile(stream, wire, 0o600)); err != nil {
			t.Fatal(err)
		}
		var err error
		switch r := (&archive.Repairer{Base: out}); command {
		case "receive":
			err = (&Receiver{Out: out, Save: out, Existing: "replace"}).Receive(t.Context(), URL("file:"+stream))
		case "repair":
			_, err = r.Repair(t.Context(), stream)
		default:
			_, err = r.Rescue(t.Context(), stream)
		}
		var outside []string
		_ = filepath.WalkDir(top, func(name string, _ fs.DirEntry, _ error) error {
			if !strings.HasPrefix(name, out+string(filepath.Separator)) || name == filepath.Join(out, ".par3cast", "x") {
				outside = append(outside, name)
			}
			return nil
		})
		if _, missing := os.Stat(out + "/fine"); err == nil || missing != nil || len(outside) != 3 {
			t.Errorf("%s: got %v, %v, %q", command, err, missing, outside)
		}
	}
}

// FuzzReceiver changes the bodies of a real transfer's packets, and gives them
// their right hashes. The receiver must end, and stay in its directory. The same
// bytes then go to a repair.
func FuzzReceiver(f *testing.F) {
	pack := func(s Sender, in Input) (packed []byte) {
		stream := filepath.Join(f.TempDir(), "stream")
		s.MTU, s.Protection = 900, Redundancy(0.5)
		err := s.Send(f.Context(), in, URL("file:"+stream))
		wire, _ := os.ReadFile(stream)
		if err != nil {
			f.Fatal(err)
		}
		for _, p := range packetio.ParseAll(nil, [][]byte{wire}, s.Dialect) {
			packed = append(binary.LittleEndian.AppendUint16(packed, uint16(len(p.Bytes())-32)), p.Bytes()[32:]...)
		}
		return packed
	}
	small := fstest.MapFS{"a": testtree.File(1, 1000)}
	f.Add(false, pack(Sender{Identity: alice}, FS(small)))
	f.Add(true, pack(Sender{Dialect: packetio.Draft2021}, FS(small)))
	f.Add(false, pack(Sender{Code: "sparse", Impair: "loss=30%,seed=1"}, FS(small)))
	f.Add(false, pack(Sender{}, Pipe(strings.NewReader("piped"))))
	f.Add(false, pack(Sender{}, FS(fstest.MapFS{"d/a": {}, "d/b": {Data: []byte("b")}, "d/e/c": {}, "l": {Mode: fs.ModeSymlink, Data: []byte("d")}})))
	f.Fuzz(func(t *testing.T, draft bool, packed []byte) {
		var wire []byte
		for len(packed) >= 18 {
			end := min(2+max(int(binary.LittleEndian.Uint16(packed)), 16), len(packed))
			wire = map[bool]packetio.Dialect{true: packetio.Draft2021}[draft].Append(wire, packetio.SetID(packed[2:]), packetio.Type(packed[10:]), packed[18:end])
			packed = packed[end:]
		}
		top := t.TempDir()
		stream := filepath.Join(top, "stream")
		if err := os.WriteFile(stream, wire, 0o600); err != nil {
			t.Fatal(err)
		}
		_ = (&Receiver{Out: top + "/out", Save: top + "/out", MaxSize: 1 << 20, MaxFiles: 100}).Receive(t.Context(), URL("file:"+stream))
		_, _ = (&archive.Repairer{Base: top + "/repaired", MaxSize: 1 << 20, MaxFiles: 100}).Repair(t.Context(), stream)
		entries, _ := os.ReadDir(top)
		for _, e := range entries {
			if !slices.Contains([]string{"stream", "out", "repaired"}, e.Name()) {
				t.Errorf("%q was written", e.Name())
			}
		}
	})
}
