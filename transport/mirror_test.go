package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/mirror/origin"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// A mirrorLab keeps a mirror of a directory called tree.
type mirrorLab struct {
	*lab
	tree string
}

func simulateMirror(t *testing.T, link simnet.Link, test func(*mirrorLab)) {
	t.Parallel()
	simulate(t, 1, link, func(l *lab) {
		m := &mirrorLab{lab: l, tree: filepath.Join(l.TempDir(), "tree")}
		m.sender.Mirror = l.TempDir()
		m.receiver.Mirror = true
		m.must(os.Mkdir(m.tree, 0o755))
		test(m)
	})
}

func (m *mirrorLab) here(name string) string  { return filepath.Join(m.tree, name) }
func (m *mirrorLab) there(name string) string { return filepath.Join(m.receiver.Out, "tree", name) }

func (m *mirrorLab) write(path string, content []byte) {
	m.must(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644))
}

// pack sends an update to a file, and returns that.
func (m *mirrorLab) pack() Endpoint {
	m.Helper()
	wire := URL("file:" + filepath.Join(m.TempDir(), "wire"))
	m.events = nil
	m.must(m.sender.Send(m.Context(), Paths(m.tree), wire))
	return wire
}

func (m *mirrorLab) apply(wire Endpoint) error {
	m.events = nil
	return m.receiver.Receive(m.Context(), wire)
}

// update also returns the bytes on the wire.
func (m *mirrorLab) update() int64 {
	m.Helper()
	m.events = nil
	m.must(m.transfer(Paths(m.tree)))
	m.expectExact()
	return only[Sent](m.lab).WireBytes
}

func (m *mirrorLab) expectExact() {
	m.Helper()
	m.must(testtree.DiffExactly(m.tree, m.there("")))
}

// expectBehind applies an update that must not fit, and returns the version that is asked for.
func (m *mirrorLab) expectBehind(wire Endpoint) string {
	m.Helper()
	before := m.TempDir()
	if _, err := os.Stat(m.there("")); err == nil {
		m.must(os.CopyFS(before, os.DirFS(m.there(""))))
		defer func() { m.must(testtree.DiffContent(before, m.there(""))) }()
	}
	if err := m.apply(wire); !errors.Is(err, ErrIncomplete) || !only[Incomplete](m.lab).Behind {
		m.Fatalf("got %v", err)
	}
	return only[Behind](m.lab).Version
}

func (m *mirrorLab) catchUp(version string) {
	m.Helper()
	m.sender.Since = version
	m.must(m.apply(m.pack()))
	m.sender.Since = ""
	m.expectExact()
}

func (m *mirrorLab) warnings() (all string) {
	for _, w := range eventsOf[Warning](m.lab) {
		all += w.Message + "\n"
	}
	return all
}

func TestRandomChangesAreMirroredExactly(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		random := rand.New(rand.NewPCG(1, 0))
		nights := 150
		if testing.Short() {
			nights = 25
		}
		var isBehind bool
		for range nights {
			m.must(testtree.Mutate(m.tree, random, random.IntN(15)))
			wire := m.pack()
			if isMissed := random.IntN(4) == 0; isMissed {
				isBehind = true
				continue
			}
			if err := m.apply(wire); err != nil && isBehind {
				m.catchUp(only[Behind](m.lab).Version)
			}
			isBehind = false
			m.expectExact()
			if warnings := m.warnings(); warnings != "" {
				m.Fatal(warnings)
			}
		}
	})
}

func TestAnUpdateCostsOnlyWhatHasChanged(t *testing.T) {
	simulateMirror(t, simnet.Link{Loss: 0.02}, func(m *mirrorLab) {
		large := testtree.Bytes(1, 2<<20)
		m.write(m.here("large"), large)
		for i := range 50 {
			m.write(m.here(fmt.Sprint("dir/", i)), testtree.Bytes(2+i, 20_000))
		}
		m.sender.Identity = alice
		m.update()
		for _, night := range []struct {
			name   string
			change func()
			limit  int64
		}{
			{"nothing", func() {}, 10_000},
			{"a byte in front", func() { m.write(m.here("large"), append([]byte{1}, large...)) }, 35_000},
			{"a renamed directory", func() { m.must(os.Rename(m.here("dir"), m.here("other"))) }, 35_000},
			{"a copy that was edited", func() { m.write(m.here("copy"), append(large, 1)) }, 35_000},
			{"a new time", func() { m.must(os.Chtimes(m.here("large"), time.Time{}, time.Unix(1, 0))) }, 30_000},
		} {
			night.change()
			if cost := m.update(); cost > night.limit {
				m.Errorf("%s costs %d bytes", night.name, cost)
			}
		}
	})
}

// A countingFS counts the regular files that are opened.
type countingFS struct {
	fs.FS
	reads *int
}

type countedFile struct {
	*os.File
	reads *int
}

func (c countingFS) Open(name string) (fs.File, error) {
	f, err := c.FS.Open(name)
	if err != nil {
		return nil, err
	}
	return countedFile{File: f.(*os.File), reads: c.reads}, nil
}

func (f countedFile) ReadAt(p []byte, offset int64) (int, error) {
	*f.reads++
	return f.File.ReadAt(p, offset)
}

func TestOnlyFilesThatMayHaveChangedAreRead(t *testing.T) {
	testtree.SkipOnWindows(t, "change times through an fs.FS")
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("a"), []byte("first"))
		m.write(m.here("b"), []byte("other"))
		var reads int
		in := FS(countingFS{FS: os.DirFS(m.tree), reads: &reads})
		m.must(m.transfer(in))
		reads = 0
		m.must(m.transfer(in))
		if reads != 0 {
			m.Errorf("a night without change took %d reads", reads)
		}

		// Only the inode, or the change time, shows this.
		info, err := os.Stat(m.here("a"))
		m.write(m.here("c"), []byte("fresh"))
		m.must(err, os.Chtimes(m.here("c"), time.Time{}, info.ModTime()), os.Rename(m.here("c"), m.here("a")))
		m.must(m.transfer(in))
		if got, _ := os.ReadFile(filepath.Join(m.receiver.Out, "a")); string(got) != "fresh" {
			m.Errorf("got %q", got)
		}
	})
}

func TestLastFilesComeLastAndDeletionsAfterThem(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("pool/old"), []byte("old"))
		m.must(m.apply(m.pack()))
		m.must(os.Rename(m.here("pool/old"), m.here("pool/z")))
		for _, name := range []string{"dists/InRelease", "dists/Packages", "pool/new"} {
			m.write(m.here(name), []byte(name))
		}
		m.sender.Last = []string{"dists/Pack*", "InRelease"}
		wire := m.pack()
		var order []string
		m.receiver.OnEvent = func(e Event) {
			if file, ok := e.(File); ok {
				_, err := os.Stat(m.there("pool/old"))
				m.must(err)
				order = append(order, filepath.Base(file.Path))
			}
		}
		m.must(m.apply(wire))
		m.expectExact()
		if want := []string{"new", "z", "Packages", "InRelease"}; !slices.Equal(order, want) {
			m.Errorf("got %v, want %v", order, want)
		}
	})
}

func TestOlderAndReplayedUpdatesChangeNothing(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		var wires []Endpoint
		for night := range 3 {
			m.must(os.RemoveAll(m.here(fmt.Sprint(night - 1))))
			m.write(m.here(fmt.Sprint(night)), testtree.Bytes(night, 100))
			wires = append(wires, m.pack())
			m.must(m.apply(wires[night]))
		}
		for night, wire := range wires {
			m.must(m.apply(wire))
			m.expectExact()
			if isOlder := night < 2; isOlder != strings.Contains(m.warnings(), "has changed nothing") || only[Complete](m.lab).Files != 0 {
				m.Errorf("night %d: %+v", night, m.events)
			}
		}
	})
}

func TestAChangedTreeIsBehindWhereItsBytesAreNeeded(t *testing.T) {
	content := testtree.Bytes(1, 50_000)
	spoil := func(m *mirrorLab, name string) {
		info, err := os.Stat(m.there(name))
		m.write(m.there(name), bytes.Repeat([]byte{1}, len(content)))
		m.must(err, os.Chtimes(m.there(name), time.Time{}, info.ModTime()))
	}
	edit := func(m *mirrorLab) { m.write(m.here("dir/a"), append(content, 1)) }
	for name, c := range map[string]struct {
		there, here func(*mirrorLab)
		suffix      string
	}{
		"spoilt and edited":   {func(m *mirrorLab) { spoil(m, "dir/a") }, edit, "-w"},
		"removed and edited":  {func(m *mirrorLab) { m.must(os.Remove(m.there("dir/a"))) }, edit, "-w"},
		"spoilt and renamed":  {func(m *mirrorLab) { spoil(m, "dir/a") }, func(m *mirrorLab) { m.must(os.Rename(m.here("dir/a"), m.here("c"))) }, "-w"},
		"spoilt and copied":   {func(m *mirrorLab) { spoil(m, "dir/a") }, func(m *mirrorLab) { m.write(m.here("c"), content) }, "0"},
		"a directory is gone": {func(m *mirrorLab) { m.must(os.RemoveAll(m.there("dir"))) }, edit, "0"},
		"all is gone":         {func(m *mirrorLab) { m.must(os.RemoveAll(m.there(""))) }, func(*mirrorLab) {}, "0"},
	} {
		t.Run(name, func(t *testing.T) {
			simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
				m.write(m.here("dir/a"), content)
				m.must(m.apply(m.pack()))
				c.there(m)
				c.here(m)
				version := m.expectBehind(m.pack())
				if !strings.HasSuffix(version, c.suffix) {
					m.Errorf("it asks for %s", version)
				}
				m.catchUp(version)
			})
		})
	}
}

func TestAMirrorDeletesOnlyWhatItHasDelivered(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		for _, name := range []string{"gone/a", "edited", "blocked/a", "untouched"} {
			m.write(m.here(name), []byte(name))
		}
		m.must(m.apply(m.pack()))
		theirs := []string{"gone/theirs", "edited", "blocked/theirs", "untouched", "theirs"}
		for _, name := range theirs {
			m.write(m.there(name), []byte("their own"))
		}
		m.must(os.RemoveAll(m.here("gone")), os.Remove(m.here("edited")), os.RemoveAll(m.here("blocked")))
		m.write(m.here("blocked"), []byte("a file now"))
		m.must(m.apply(m.pack()))

		theirs[2] = "../.par3cast/replaced/tree/blocked/theirs"
		for _, name := range theirs {
			if got, err := os.ReadFile(m.there(name)); string(got) != "their own" {
				m.Errorf("%s: %q, %v", name, got, err)
			}
		}
		if e := only[Mirrored](m.lab); e.Written != 1 || e.Deleted != 2 || len(eventsOf[Warning](m.lab)) != 5 {
			m.Errorf("got %+v, and %s", e, m.warnings())
		}
	})
}

func TestOnlyItsSignerChangesAMirror(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.receiver.Trust = public(alice, bob)
		m.sender.Identity = alice
		m.write(m.here("a"), []byte("hers"))
		m.must(m.apply(m.pack()))

		m.sender.Identity = bob
		m.must(os.Remove(m.here("a")))
		deletion := m.pack()
		m.write(m.here("a"), []byte("his"))
		m.sender.Mirror = m.TempDir()
		for _, wire := range []Endpoint{deletion, m.pack()} {
			err := m.apply(wire)
			if got, _ := os.ReadFile(m.there("a")); !errors.Is(err, ErrRefused) || string(got) != "hers" {
				m.Errorf("got %v and %q", err, got)
			}
		}

		owners, _ := filepath.Glob(m.receiver.Out + "/.par3cast/mirror-*/signer")
		m.must(os.Remove(owners[0]), m.apply(deletion))
		if e := only[Mirrored](m.lab); e.Deleted != 1 {
			m.Errorf("after handing over, got %+v", e)
		}
	})
}

func TestAFailedSendDoesNotAdvanceTheMirror(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("a"), []byte("1"))
		m.update()
		m.write(m.here("a"), []byte("22"))
		if err := m.sender.Send(m.Context(), Paths(m.tree), Conn(deadEnd{m.out}, m.out.LocalAddr())); err == nil {
			m.Fatal("it has worked")
		}
		m.write(m.here("b"), []byte("333"))
		m.update()

		// This one arrives, and fails elsewhere.
		m.write(m.here("a"), []byte("4444"))
		wait, _ := m.receive()
		if err := m.sender.Send(m.Context(), Paths(m.tree), m.toGroup(), Conn(deadEnd{m.in}, m.out.LocalAddr())); err == nil {
			m.Fatal("it has worked")
		}
		m.must(wait(), os.Remove(m.here("b")))
		m.catchUp(m.expectBehind(m.pack()))
	})
}

func TestThirtyVersionsAreKept(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		for night := 1; night <= 33; night++ {
			m.write(m.here("a"), testtree.Bytes(night, 100_000+night))
			m.pack()
			if night == 4 {
				m.sender.Since = "0"
				wire := m.pack()
				m.sender.Since = ""
				m.must(m.apply(wire))
			}
		}
		m.sender.Since = "3"
		_, err := m.sender.Plan(m.Context(), Paths(m.tree), Endpoint{})
		if unknown, ok := errors.AsType[*origin.UnknownVersionError](err); !ok || unknown.Oldest.Number != 4 {
			m.Errorf("got %v", err)
		}
		m.catchUp("4")
	})
}

func TestAnIncompleteUpdateIsToppedUp(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("a"), testtree.Bytes(1, 50_000))
		m.must(m.apply(m.pack()))
		m.write(m.here("a"), testtree.Bytes(1, 400_000))
		m.sender.Impair = "loss=30%,seed=1"
		if err := m.apply(m.pack()); !errors.Is(err, ErrIncomplete) || len(eventsOf[File](m.lab)) > 0 {
			m.Fatalf("got %v", err)
		}
		m.sender.Impair = ""
		m.sender.TopUp = only[Incomplete](m.lab).Ticket
		m.must(m.apply(m.pack()))
		m.expectExact()
	})
}

func TestAStoppedCarouselCountsAsSentAfterARound(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("a"), testtree.Bytes(1, 50_000))
		m.sender.Rounds = Endless
		for length, isSent := range []bool{false, true} {
			ctx, stop := context.WithCancel(m.Context())
			time.AfterFunc(200*time.Millisecond+time.Duration(length)*3*time.Second, stop)
			_ = m.sender.Send(ctx, Paths(m.tree), m.toGroup()) // being stopped is how it ends
			stop()
			if plan, err := m.sender.Plan(m.Context(), Paths(m.tree), Endpoint{}); err != nil || (plan.Since != "0") != isSent {
				m.Errorf("the next starts from %q: %v", plan.Since, err)
			}
		}
	})
}

func TestASenderAsksForTheVersions(t *testing.T) {
	simulateMirror(t, simnet.Link{Loss: 0.05, Delay: time.Millisecond}, func(m *mirrorLab) {
		content := testtree.Bytes(1, 500_000)
		m.write(m.here("kept"), content)
		var outs []string
		for night := range 3 { // each receiver stops after another night
			m.must(os.RemoveAll(m.here(fmt.Sprint(night - 1))))
			m.write(m.here(fmt.Sprint(night, "/a")), content[night:5000])
			m.sender.Since = "0"
			m.receiver.Out = m.TempDir()
			m.must(m.apply(m.pack()))
			outs = append(outs, m.receiver.Out)
		}
		m.write(m.here("kept"), append(content, 1))
		m.sender.Since = ""
		m.sender.Confirm = len(outs)
		m.receiver.Feedback = true
		m.events = nil
		var waits []func() error
		for i, out := range outs {
			conn := m.listen(host(i))
			m.must(conn.Join(group.Addr()))
			m.listenAt = Conn(conn, nil)
			m.receiver.Out = out
			wait, _ := m.receive()
			waits = append(waits, wait)
		}
		m.must(m.send(Paths(m.tree)))
		for i, wait := range waits {
			m.must(wait(), testtree.DiffExactly(m.tree, outs[i]+"/tree"))
		}
		if cost := only[Sent](m.lab).WireBytes; cost > 60_000 || len(eventsOf[Complete](m.lab)) != len(outs) {
			m.Errorf("it cost %d bytes: %+v", cost, eventsOf[Complete](m.lab))
		}
	})
}

func TestASenderThatIsToldSendsWhatFits(t *testing.T) {
	simulateMirror(t, simnet.Link{Delay: time.Millisecond}, func(m *mirrorLab) {
		m.write(m.here("a"), testtree.Bytes(1, 50_000))
		m.update()
		m.must(os.Remove(m.there("a")))
		m.write(m.here("a"), testtree.Bytes(1, 60_000))
		m.sender.Confirm = 1
		m.receiver.Feedback = true
		m.must(m.transfer(Paths(m.tree)))
		m.expectExact()
		only[Behind](m.lab)
	})
}

func TestAnUpdateNeedsTheReceiversLeave(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.receiver.Mirror = false
		if err := m.apply(m.pack()); !errors.Is(err, ErrRefused) {
			m.Errorf("got %v", err)
		}
		m.expect(fstest.MapFS{})
	})
}

func TestTheReplayOfAnAbandonedMirrorUndoesNothing(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("a"), []byte("flawed"))
		abandoned := m.pack()
		m.must(m.apply(abandoned))
		m.sender.Mirror = m.TempDir()
		m.write(m.here("a"), []byte("mended"))
		m.update()
		if err := m.apply(abandoned); !errors.Is(err, ErrRefused) {
			m.Errorf("got %v", err)
		}
		m.expectExact()
	})
}

func TestOnlyALaterUpdateMakesUpForOneThatDidNotFit(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		read := func(wire Endpoint) []byte {
			content, err := os.ReadFile(wire.link.HostPath())
			m.must(err)
			return content
		}
		m.must(m.apply(m.pack()))
		unchanged := read(m.pack())
		m.write(m.here("a"), nil)
		m.pack()
		m.write(m.here("b"), nil)
		unfit := read(m.pack())
		m.sender.Since = "1"
		fitting := read(m.pack())

		m.receiver.Once = false
		wire := filepath.Join(m.TempDir(), "wire")
		for i, after := range [][]byte{unchanged, fitting} {
			m.write(wire, slices.Concat(unfit, after))
			if err := m.apply(URL("file:" + wire)); errors.Is(err, ErrIncomplete) != (i == 0) {
				m.Errorf("case %d: got %v", i, err)
			}
		}
	})
}

func TestASenderFromABackupOutdoesItsLaterSelf(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		first := fstest.MapFS{"a": testtree.File(1, 10)}
		backup := m.TempDir()
		m.must(m.transfer(FS(first)), os.CopyFS(backup, os.DirFS(m.sender.Mirror)))
		m.must(m.transfer(FS(fstest.MapFS{"b": testtree.File(2, 10)})))
		m.sender.Mirror = backup
		m.sender.Confirm = 1
		m.receiver.Feedback = true
		m.must(m.transfer(FS(first)))
		_, errA := os.Stat(m.receiver.Out + "/a")
		if _, errB := os.Stat(m.receiver.Out + "/b"); errA != nil || errB == nil {
			m.Errorf("got %v and %v", errA, errB)
		}
	})
}

func TestATouchedTwinDoesNotChangeTheBundle(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		content := testtree.Bytes(1, 5000)
		m.write(m.here("a"), content)
		m.write(m.here("b"), content)
		m.pack()
		m.must(os.Chmod(m.here("b"), 0o644))
		m.write(m.here("c"), content)
		m.sender.Since = "1"
		m.pack()
		first := only[Sent](m.lab).Set
		m.pack()
		if again := only[Sent](m.lab).Set; again != first {
			m.Errorf("got %v and then %v", first, again)
		}
	})
}

func TestAnUpdateWhoseSaveHasFailedIsSavedLater(t *testing.T) {
	simulateMirror(t, simnet.Link{}, func(m *mirrorLab) {
		m.write(m.here("a"), testtree.Bytes(1, 50_000))
		m.must(m.apply(m.pack()))
		m.write(m.here("a"), testtree.Bytes(1, 60_000))
		wire := m.pack()
		m.receiver.Save = filepath.Join(m.TempDir(), "saved")
		m.receiver.OnEvent = func(e Event) {
			if _, isListening := e.(Listening); isListening {
				m.must(os.Remove(m.receiver.Save), os.WriteFile(m.receiver.Save, nil, 0o644))
			}
		}
		if err := m.apply(wire); !errors.Is(err, ErrRefused) {
			m.Errorf("got %v", err)
		}
		m.expectExact()
		m.receiver.OnEvent = m.record
		m.must(os.Remove(m.receiver.Save), m.apply(wire))
		if len(eventsOf[Saved](m.lab)) == 0 {
			m.Errorf("got %+v", m.events)
		}
	})
}
