package cli

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// shell runs a script as root on the sender's host.
func (l *lan) shell(script string) {
	l.t.Helper()
	l.onHost(0, script)
}

// start runs a program until the test ends. The result returns what it has said so far.
func (l *lan) start(host int, program string, args ...string) (said func() string) {
	log, err := os.Create(filepath.Join(l.t.TempDir(), "log"))
	if err != nil {
		l.t.Fatal(err)
	}
	cmd := l.command(host, program, args...)
	cmd.Stderr = log
	if err := errors.Join(cmd.Start(), log.Close()); err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(func() { _ = errors.Join(cmd.Process.Kill(), cmd.Wait()) })
	return func() string {
		text, _ := os.ReadFile(log.Name())
		return string(text)
	}
}

func (l *lan) await(what string, said func() string, isDone func() bool) {
	l.t.Helper()
	for start := time.Now(); !isDone(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			l.t.Fatalf("waited in vain for %s; it said:\n%s", what, said())
		}
	}
}

// publicSender returns a copy of the command, and a folder, that any user can reach.
func publicSender(t *testing.T) (program, box string) {
	dir := t.TempDir()
	program = filepath.Join(dir, "par3send")
	box = filepath.Join(dir, "box")
	original, err := exec.LookPath("par3send")
	if err != nil {
		t.Fatal(err)
	}
	code, err := os.ReadFile(original)
	syscall.ForkLock.RLock() // another test's child would inherit the open copy, and keep it from being run
	writeErr := os.WriteFile(program, code, 0o755)
	syscall.ForkLock.RUnlock()
	if err := errors.Join(err, writeErr, os.Mkdir(box, 0o777)); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{filepath.Dir(dir), dir, box} {
		if err := os.Chmod(name, 0o777); err != nil {
			t.Fatal(err)
		}
	}
	return program, box
}

func TestAnOrdinaryWatcherGoesOnThroughFaultsOfItsLink(t *testing.T) {
	testtree.SkipIfShort(t)
	t.Parallel()
	const firewall = "nft 'add table inet x; add chain inet x o { type filter hook output priority 0; }; add rule inet x o udp dport 7700 drop'"
	const byRule = "ip route add default via 10.77.0.98 table 7; ip rule add ipproto udp dport 7700 table 7"
	type fault struct {
		cause, mend string // scripts; "plug" makes the interface anew
		says        string
	}
	anew := fault{cause: "ip link delete eth0", mend: "plug", says: "cannot send to"}
	address := fault{cause: "ip -4 address flush dev eth0", mend: "ip address add 10.77.0.9/24 dev eth0", says: "cannot send to"}
	narrower := fault{cause: "ip link set eth0 mtu 1300", says: "MTU has shrunk to 1300"}
	for name, run := range map[string]struct {
		url    string
		flags  []string
		faults []fault
	}{
		"unicast": {url: "udp://10.77.0.2:7700", faults: []fault{
			{cause: firewall, mend: "nft delete table inet x", says: "firewall"},
			{cause: "ip route add blackhole 10.77.0.2", mend: "ip route delete 10.77.0.2", says: "blackhole"},
			{cause: "ip route add 10.77.0.2 via 10.77.0.99", mend: "ip route delete 10.77.0.2", says: "ip neigh replace 10.77.0.99 lladdr MAC dev eth0"},
			{cause: byRule, mend: "ip rule delete table 7", says: "ip neigh replace 10.77.0.98"},
			narrower, address, anew,
		}},
		"pinned": {url: "udp://10.77.0.2:7700", flags: []string{"--interface", "eth0"}, faults: []fault{
			{cause: "ip route add 10.77.0.2 dev eth0 mtu 1400", says: "MTU has shrunk to 1400"}, address, anew,
		}},
		"multicast": {url: "udp://239.77.0.1:7700", faults: []fault{narrower, address, anew}},
		"IPv6":      {url: "udp://[fd77::2]:7700", flags: []string{"--interface", "eth0"}, faults: []fault{narrower, anew}},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLAN(t, 1500)
			program, box := publicSender(t)
			inbox := t.TempDir()
			heard := l.start(1, "par3recv", "--listen", run.url, "--out", inbox)
			l.await("the receiver", heard, func() bool { return strings.Contains(heard(), "listening") })
			asNobody := []string{"--reuid=65534", "--regid=65534", "--clear-groups", program}
			watching := []string{"--watch", box, "--after-send", "delete", "--settle", "1ms", "--outage", "0", "--to", run.url}
			said := l.start(0, "setpriv", slices.Concat(asNobody, watching, run.flags)...)

			for i, f := range append([]fault{{says: "(interface eth0)"}}, run.faults...) {
				name := strconv.Itoa(i)
				content := testtree.Bytes(i, 100_000)
				before := len(said())
				l.shell(f.cause)
				if err := os.WriteFile(filepath.Join(box, name), content, 0o644); err != nil {
					t.Fatal(err)
				}
				l.await(f.says, said, func() bool { return strings.Contains(said()[before:], f.says) })
				if f.mend != "" { // the file's transfer must meet the fault
					l.await("a transfer", said, func() bool { return strings.Contains(said()[before:], `sending "box"`) })
				}
				if f.mend != "plug" {
					l.shell(f.mend)
				} else if err := l.network.Plug(0, 1500); err != nil {
					t.Fatal(err)
				}
				l.await("the file after "+f.cause, said, func() bool {
					got, _ := os.ReadFile(filepath.Join(inbox, name))
					_, err := os.Stat(filepath.Join(box, name))
					return bytes.Equal(got, content) && err != nil
				})
			}
		})
	}
}

func TestQUICFollowsItsPath(t *testing.T) {
	testtree.SkipIfShort(t)
	l := newLAN(t, 1500)
	box := t.TempDir()
	l.onHost(1, "ip address add fe80::2/64 dev eth0 nodad")
	l.start(1, "par3recv", "--listen", "quic://:7700", "--out", t.TempDir(), "--insecure")
	said := l.start(0, "par3send", "--watch", box, "--after-send", "delete", "--settle", "1ms",
		"--to", "quic://[fe80::2%eth0]:7700", "--insecure", "--mtu", "1500")
	send := func(name string) {
		path := filepath.Join(box, name)
		if err := os.WriteFile(path, testtree.Bytes(1, 100_000), 0o644); err != nil {
			t.Fatal(err)
		}
		l.await(name, said, func() bool {
			_, err := os.Stat(path)
			return err != nil
		})
	}
	send("first")
	l.shell("ip link set eth0 mtu 1300")
	send("narrower")
	l.shell("ip link delete eth0")
	if err := l.network.Plug(0, 1500); err != nil {
		t.Fatal(err)
	}
	send("anew")
}

func TestASlowQueueOfOurOwnLosesNothing(t *testing.T) {
	l := newLAN(t, 1500)
	l.shell("tc qdisc add dev eth0 root tbf rate 10mbit burst 4000 limit 20000")
	result := l.listen(1, "udp://10.77.0.2:7700")
	if said, err := l.send("udp://10.77.0.2:7700", "--redundancy", "1%"); err != nil {
		t.Fatal(said)
	}
	if ok, said := result(); !ok {
		t.Error(said)
	}
}

// awaitBacklog waits for a hundred datagrams in the sender's queue.
func (l *lan) awaitBacklog(said func() string) {
	l.t.Helper()
	l.await("a backlog", said, func() bool {
		queue, _ := l.command(0, "tc", "-s", "qdisc", "show", "dev", "eth0").Output()
		return regexp.MustCompile(`backlog \S+ \d{3,}p`).Match(queue)
	})
}

func TestAPipeOutlivesAPurgedQueue(t *testing.T) {
	l := newSerialLAN(t, 1500)
	l.shell("tc qdisc add dev eth0 root tbf rate 100kbit burst 4000 limit 10000000")
	result := l.listen(1, "udp://10.77.0.2:7700", "--timeout", "5s")
	said := l.start(0, "sh", "-c", "exec par3send - --name file --to udp://10.77.0.2:7700 --rate 50M --outage 0 <"+l.dir+"/file")
	l.awaitBacklog(said)
	l.shell("tc qdisc delete dev eth0 root")
	if ok, heard := result(); !ok {
		t.Error(said(), heard)
	}
}

func TestAQueueThatWasPurgedIsNotCalledSent(t *testing.T) {
	testtree.SkipIfShort(t)
	const faster = "tc qdisc change dev eth0 root tbf rate 100mbit burst 40000 limit 10000000"
	const flap = "ip link set eth0 down; ip link set eth0 up; " + faster
	for _, purge := range []string{flap, "tc qdisc delete dev eth0 root", "ip link set eth0 mtu 1300; " + faster} {
		l := newSerialLAN(t, 1500)
		l.shell("tc qdisc add dev eth0 root tbf rate 100kbit burst 4000 limit 10000000")
		said := l.start(0, "sh", "-c", "echo $$ >"+l.dir+"/pid; exec par3send "+l.dir+"/file --to udp://10.77.0.2:7700 --rate 50M")
		l.awaitBacklog(said)
		// The sender is held, so that the fault is over when it looks.
		l.shell("sender=$(cat " + l.dir + "/pid); kill -STOP $sender; " + purge + "; sleep 0.2; kill -CONT $sender")
		l.await("a new start after "+purge, said, func() bool { return strings.Contains(said(), "starts again") })
	}
}

func TestANeighbourHasTimeToAnswerAfterAnOutage(t *testing.T) {
	l := newSerialLAN(t, 1500)
	said := l.start(0, "par3send", "--watch", t.TempDir(), "--to", "udp://10.77.0.2:7700")
	awaitNeighbour := func(state string) {
		l.await(state, said, func() bool {
			entry, _ := l.command(0, "ip", "neigh", "show", "10.77.0.2").Output()
			return bytes.Contains(entry, []byte(state))
		})
	}
	awaitNeighbour("lladdr")
	l.shell("ip link set eth0 down; ip ntable change name arp_cache dev eth0 retrans 50 mcast_probes 100")
	l.await("the outage", said, func() bool { return strings.Contains(said(), "cannot send to") })
	l.onHost(1, "ip link set eth0 arp off") // as if its answer took a moment
	l.shell("ip link set eth0 up")
	awaitNeighbour("INCOMPLETE")
	l.onHost(1, "ip link set eth0 arp on")
	l.await("its end", said, func() bool { return strings.Contains(said(), "again, after") })
	if strings.Contains(said(), "ARP") {
		t.Error(said())
	}
}

func TestNobodyListeningIsNoFault(t *testing.T) {
	l := newLAN(t, 1500)
	for _, url := range []string{"udp://10.77.0.2:7700", "udp://[fd77::2]:7700", "udp://127.0.0.1:7700"} {
		if said, err := l.send(url); err != nil || strings.Contains(said, "cannot") {
			t.Errorf("%s: %v: %s", url, err, said)
		}
	}
}

func TestAPipeFollowsASmallerMTU(t *testing.T) {
	l := newSerialLAN(t, 1500)
	result := l.listen(1, "udp://10.77.0.2:7700")
	l.shell(`(sleep 0.4; ip link set eth0 mtu 1300) & par3send - --name file --to udp://10.77.0.2:7700 --rate 3M <` + l.dir + "/file")
	if ok, said := result(); !ok {
		t.Error(said)
	}
}
