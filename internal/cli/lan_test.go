package cli

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/netlab"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// A lan runs the commands in network namespaces, which multicast cannot leave.
type lan struct {
	network *netlab.LAN
	t       *testing.T
	ctx     context.Context
	dir     string
}

// exitAtOnce spares a command the second for which the race detector sleeps at its exit.
const exitAtOnce = "GORACE=atexit_sleep_ms=0"

// newLAN runs the test in parallel with others.
func newLAN(t *testing.T, mtu int) *lan {
	t.Parallel()
	return newSerialLAN(t, mtu)
}

// newSerialLAN is for a test whose commands race against a clock, and must not compete with other tests.
func newSerialLAN(t *testing.T, mtu int) *lan {
	if err := netlab.Available(); err != nil {
		t.Skip(err)
	}
	network, err := netlab.New(3, mtu)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(func() {
		cancel()
		if network.Close() != nil {
			t.Error("the namespaces were not removed")
		}
	})
	l := &lan{network: network, t: t, ctx: ctx, dir: t.TempDir()}
	if err := os.WriteFile(filepath.Join(l.dir, "file"), testtree.Bytes(1, 300_000), 0o600); err != nil {
		t.Fatal(err)
	}
	return l
}

func (l *lan) command(host int, program string, args ...string) *exec.Cmd {
	cmd := l.network.Command(l.ctx, host, program, args...)
	cmd.Env = append(os.Environ(), exitAtOnce)
	return cmd
}

// listen starts a receiver. Its result is whether it got the file, and what it said.
func (l *lan) listen(host int, url string, flags ...string) (result func() (bool, string)) {
	out := l.t.TempDir()
	cmd := l.command(host, "par3recv", append([]string{"--listen", url, "--out", out, "--once"}, flags...)...)
	stderr, err := cmd.StderrPipe()
	if err := errors.Join(err, cmd.Start()); err != nil {
		l.t.Fatal(err)
	}
	lines := bufio.NewReader(stderr)
	first, _ := lines.ReadString('\n')
	return func() (bool, string) {
		rest, _ := io.ReadAll(lines)
		err := cmd.Wait()
		got, _ := os.ReadFile(filepath.Join(out, "file"))
		return err == nil && bytes.Equal(got, testtree.Bytes(1, 300_000)), first + string(rest)
	}
}

func (l *lan) send(url string, flags ...string) (said string, err error) {
	args := append([]string{filepath.Join(l.dir, "file"), "--to", url, "--redundancy", "100%"}, flags...)
	out, err := l.command(0, "par3send", args...).CombinedOutput()
	return string(out), err
}

func TestEveryKindOfAddress(t *testing.T) {
	l := newLAN(t, 1500)
	if err := l.network.SetLoss(0.02); err != nil {
		t.Fatal(err)
	}
	for _, url := range []string{
		"udp://239.77.0.1:7700", "udp://[ff15::77]:7700", "udp://[ff02::77]:7700", "udp://10.77.0.255:7700", "udp://255.255.255.255:7700",
		"udp://232.77.0.1:7700?source=10.77.0.1", "udp://[ff35::77]:7700?source=fd77::1",
	} {
		results := []func() (bool, string){l.listen(1, url), l.listen(1, url), l.listen(2, url, "--interface", "10.77.0.3")}
		to, _, _ := strings.Cut(url, "?")
		if said, err := l.send(to); err != nil {
			t.Fatalf("%s: %v: %s", url, err, said)
		}
		for _, result := range results {
			if ok, said := result(); !ok {
				t.Errorf("%s: %s", url, said)
			}
		}
	}
	if sent, back, err := l.network.Sent(); err != nil || sent == 0 || back != 0 {
		t.Errorf("the sender sent %d bytes and the receivers %d: %v", sent, back, err)
	}
}

func TestGroupsAndSourcesDoNotMix(t *testing.T) {
	testtree.SkipIfShort(t)
	l := newSerialLAN(t, 1500)
	wanted := l.listen(1, "udp://239.77.0.1:7700")
	others := []func() (bool, string){
		l.listen(1, "udp://239.77.0.2:7700", "--timeout", "2s"),
		l.listen(1, "udp://239.77.0.1:7700?source=10.77.0.3", "--timeout", "2s"),
	}
	if said, err := l.send("udp://239.77.0.1:7700"); err != nil {
		t.Fatal(said)
	}
	if ok, said := wanted(); !ok {
		t.Error(said)
	}
	for _, other := range others {
		_, said := other()
		if !strings.Contains(said, "no sender was heard for 2s on udp://239.77.0.") || !strings.Contains(said, "(interface eth0)\n") {
			t.Errorf("a receiver that should hear nothing said: %s", said)
		}
	}
}

func TestTheLinkSetsTheMTU(t *testing.T) {
	l := newLAN(t, 1280)
	said, err := l.send("udp://10.77.0.2:7700", "--mtu", "1500")
	if err == nil || !strings.Contains(said, "above the 1280 of the link through eth0") {
		t.Errorf("got %v: %s", err, said)
	}
	for _, url := range []string{"udp://10.77.0.2:7700", "udp://[fd77::2]:7700"} {
		result := l.listen(1, "udp://:7700")
		if said, err := l.send(url, "--interface", "eth0", "--rate", "10M"); err != nil {
			t.Fatal(said)
		}
		if ok, said := result(); !ok {
			t.Errorf("%s: %s", url, said)
		}
	}
}

func TestSignalStopsASenderWhoseInterfaceIsStuck(t *testing.T) {
	testtree.SkipIfShort(t)
	l := newSerialLAN(t, 1500)
	throttle := strings.Fields("qdisc add dev eth0 root tbf rate 8bit burst 2000 limit 100000000")
	if said, err := l.command(0, "tc", throttle...).CombinedOutput(); err != nil {
		t.Skipf("cannot hold the interface up: %v: %s", err, said)
	}
	sender := l.command(0, "par3send", l.dir+"/file", "--to", "udp://239.77.0.1:7700", "--rate", "max", "--rounds", "0")
	stderr, err := sender.StderrPipe()
	if err := errors.Join(err, sender.Start()); err != nil {
		t.Fatal(err)
	}
	_, _ = bufio.NewReader(stderr).ReadString('\n')
	time.Sleep(300 * time.Millisecond) // for the socket's buffer to fill
	if err := errors.Join(sender.Process.Signal(os.Interrupt), sender.Wait()); err != nil {
		t.Error(err)
	}
}
