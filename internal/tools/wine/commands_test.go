//go:build linux

package main

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

const loopback = "udp://127.0.0.1:0"

func TestATreeCrossesALossyLink(t *testing.T) {
	for _, ends := range [][2]string{{"par3send.exe", "par3recv.exe"}, {"par3send.exe", "par3recv"}, {"par3send", "par3recv.exe"}} {
		t.Run(ends[0]+" to "+ends[1], func(t *testing.T) {
			m := newMachine(t)
			tree := m.writeTree()
			receiver := m.start(ends[1] + " --once --out inbox --save saved --listen " + loopback)
			m.run(ends[0] + " tree --rate 20M --loss 15% --impair loss=5%,seed=1 --to " + receiver.await("listening").URL)
			if receiver.exits(0).await("complete").Repaired == 0 {
				t.Error("no block was repaired")
			}
			m.expect("inbox/tree", tree)
			if m.has("inbox/.par3cast") {
				t.Error("the staging area was left behind")
			}
			for _, e := range receiver.events("file") {
				if !m.has("inbox/" + e.Path) {
					t.Errorf("an event has the path %q", e.Path)
				}
			}
			m.run(`par3recv.exe verify saved\tree.par3 --base inbox`)
		})
	}
}

func TestConfirmedSends(t *testing.T) {
	for _, c := range []struct{ name, receiver, sender string }{
		{name: "UDP", receiver: "--feedback --listen " + loopback, sender: "--confirm 1 --rate 20M --impair loss=5%,seed=1"},
		{name: "QUIC", receiver: "--insecure --listen quic://127.0.0.1:0", sender: "--insecure"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := newMachine(t)
			tree := m.writeTree()
			receiver := m.start("par3recv.exe --out inbox " + c.receiver)
			m.run("par3send.exe tree " + c.sender + " --to " + receiver.await("listening").URL)
			m.expect("inbox/tree", tree)
			receiver.interrupt()
		})
	}
}

func TestEverySpellingOfAFile(t *testing.T) {
	m := newMachine(t)
	tree := m.writeTree()
	drive := "Z:" + m.dir
	backslashes := strings.ReplaceAll(drive, "/", `\`)
	for i, url := range []string{"file:stream", "file:///" + drive + "/stream", "file:" + backslashes + `\stream`} {
		m.run(fmt.Sprintf(`par3send.exe %s\tree\ --impair loss=2%%,seed=1 --to %s`, backslashes, url))
		m.run(fmt.Sprintf(`par3recv.exe --out %s\inbox%d --listen %s`, backslashes, i, url))
		m.expect(fmt.Sprintf("inbox%d/tree", i), tree)
		m.must(os.Remove(m.path("stream")))
	}
}

func TestFilesWithoutPermissionsArrive(t *testing.T) {
	m := newMachine(t)
	modes := map[string]fs.FileMode{"read-only": 0o444, "plain": 0o644, "locked/inside": 0o444}
	if os.Getuid() == 0 { // nobody else can send it
		modes["none"] = 0
	}
	for _, version := range []string{"first", "second"} {
		for name, mode := range modes {
			_ = os.Remove(m.path("tree/" + name))
			m.write("tree/"+name, []byte(version+name))
			m.must(os.Chmod(m.path("tree/"+name), mode))
		}
		m.run("par3send tree --to file:stream")
		m.run("par3recv.exe --listen file:stream --out inbox --existing replace")
		m.expect("inbox/tree", m.contents("tree"))
	}
	info, err := os.Stat(m.path("inbox/tree/read-only"))
	m.must(err)
	if info.Mode()&0o200 != 0 {
		t.Errorf("the read-only file has the mode %v", info.Mode())
	}
}

func TestNamesThatWindowsCannotStoreCostNoOtherFile(t *testing.T) {
	m := newMachine(t)
	impossible := []string{"NUL", "con", "a:b", "star*", "why?", `back\slash`, "dot.", "space ", "new\nline"}
	for _, name := range append([]string{"plain", "A", "a"}, impossible...) {
		m.write("tree/"+name, []byte(name))
	}
	m.run("par3send tree --to file:stream")
	receiver := m.start("par3recv.exe --listen file:stream --out inbox").exits(2)
	m.expect("inbox/tree", map[string]string{"plain": "plain", "A": "A", "a.1": "a"})
	warnings := fmt.Sprint(receiver.events("warning"))
	for _, name := range impossible {
		if quoted := fmt.Sprintf("%q", "tree/"+name); !strings.Contains(warnings, quoted) {
			t.Errorf("no warning names %s", quoted)
		}
	}
}

func TestAnyLabelCanBeSaved(t *testing.T) {
	m := newMachine(t)
	m.write("file", []byte("content"))
	for i, label := range []string{"why?", "a:b", "NUL"} {
		m.run("par3send file --to file:stream --name " + label)
		dir := fmt.Sprint("saved", i)
		saved := m.run("par3recv.exe --listen file:stream --save " + dir).await("saved")
		m.run(fmt.Sprintf("par3recv.exe repair %s/%s", dir, filepath.Base(saved.Path)))
	}
}

func TestAResendAddsToWhatIsHeld(t *testing.T) {
	m := newMachine(t)
	content := testtree.Bytes(1, 1<<20)
	m.write("file", content)
	send := func(flags string) string {
		return m.run("par3send.exe file --to file:stream " + flags).await("sent").Set
	}
	first := send("--redundancy 1% --impair loss=20%,seed=1")
	ticket := m.start("par3recv.exe --listen file:stream --out ticket").exits(3).await("incomplete").Ticket
	m.start("par3recv.exe --listen file:stream --out again").exits(3)

	send("--top-up " + ticket)
	m.run("par3recv.exe --listen file:stream --out ticket")
	m.expect("ticket", map[string]string{"file": string(content)})
	send("--top-up 40%")
	m.run("par3recv.exe --listen file:stream --out again")
	m.expect("again", map[string]string{"file": string(content)})
	if second := send(""); second != first {
		t.Errorf("an unchanged file had the set %s, and then %s", first, second)
	}

	info, err := os.Stat(m.path("file"))
	m.must(err)
	m.write("file", testtree.Bytes(2, len(content)))
	m.must(os.Chtimes(m.path("file"), time.Time{}, info.ModTime()))
	if send("") == first {
		t.Error("other content, with the same size and time, has the same set")
	}
}

func TestAPipe(t *testing.T) {
	m := newMachine(t)
	content := testtree.Bytes(1, 3<<20)
	m.startWithInput("par3send.exe - --name piped --memory 16MiB --to file:stream", content).exits(0)
	m.run("par3recv.exe --listen file:stream --out inbox")
	m.expect("inbox", map[string]string{"piped": string(content)})
	if got := m.run("par3recv.exe --listen file:stream --out -").stdout.String(); got != string(content) {
		t.Errorf("standard output had %d other bytes", len(got))
	}
}

func TestAWatcherDisposesOfWhatItSent(t *testing.T) {
	for _, action := range []string{"delete", "move:done", `move:Y:\done`} {
		t.Run(strings.NewReplacer(":", " ", `\`, "").Replace(action), func(t *testing.T) {
			m := newMachine(t)
			if strings.Contains(action, "Y:") {
				other := testtree.OtherFileSystem(t)
				drive := filepath.Join(os.Getenv("WINEPREFIX"), "dosdevices", "y:")
				m.must(os.Symlink(other, drive))
				t.Cleanup(func() { _ = os.Remove(drive) })
				m.must(os.Symlink(filepath.Join(other, "done"), m.path("done")))
			}
			files := map[string]string{"early": "1", "read-only": "2", "dir/late": "3"}
			m.write("outbox/early", []byte("1"))
			m.write("outbox/read-only", []byte("2"))
			m.must(os.Chmod(m.path("outbox/read-only"), 0o444))

			receiver := m.start("par3recv.exe --out inbox --listen " + loopback)
			watcher := m.start("par3send.exe --watch outbox --settle 100ms --after-send " + action + " --to " + receiver.await("listening").URL)
			watcher.await("sent")
			m.write("outbox/dir/late", []byte("3"))
			for name := range files {
				eventually(t, name, func() bool { return m.has("inbox/"+name) && !m.has("outbox/"+name) })
			}
			watcher.interrupt()
			receiver.interrupt()
			m.expect("inbox", files)
			m.expect("outbox", nil)
			if action != "delete" {
				m.expect("done", files)
			}
		})
	}
}

func TestAWatcherRemembersAcrossRestarts(t *testing.T) {
	m := newMachine(t)
	m.write("outbox/old", []byte("old"))
	sentAt := time.Unix(1e9, 0)
	m.must(os.Chtimes(m.path("outbox/old"), sentAt, sentAt))
	released := fmt.Appendf(nil, "par3cast-sent 1\n3:%d:0 \"old\"\n", sentAt.UnixNano())
	m.write("outbox/.par3cast/watch/sent", released)

	for _, name := range []string{"first", "second"} {
		m.write("outbox/"+name, []byte(name))
		watcher := m.start("par3send.exe --watch outbox --settle 100ms --to file:stream")
		watcher.await("sent")
		m.start("par3send.exe --watch outbox --to file:rival").exits(2)
		watcher.interrupt()
	}
	receiver := m.run("par3recv.exe --listen file:stream --out inbox")
	m.expect("inbox", map[string]string{"first": "first", "second": "second"})
	if files := receiver.events("file"); len(files) != 2 {
		t.Errorf("got %v, want each file once", files)
	}
}

func TestCreateRepairAndRescue(t *testing.T) {
	m := newMachine(t)
	tree := m.writeTree()
	m.run("par3send.exe create set.par3 tree --redundancy 20%")
	m.run("par3recv.exe verify set.par3")
	damaged := []byte(tree["large"])
	clear(damaged[1000:50_000])
	m.write("tree/large", damaged)
	m.must(os.Chmod(m.path("tree/large"), 0o444))
	m.must(os.Remove(m.path("tree/odd/日本語")))
	m.start("par3recv.exe verify set.par3").exits(4)
	m.run("par3recv.exe repair set.par3")
	m.expect("tree", tree)

	m.run("par3send.exe tree --to file:stream")
	stream, err := os.ReadFile(m.path("stream"))
	m.must(err)
	half := len(stream) / 2
	m.write("image", bytes.Join([][]byte{stream[half:], stream[:half]}, testtree.Bytes(1, 5000)))
	m.run("par3recv.exe rescue image --out rescued")
	m.expect("rescued/tree", tree)
}
