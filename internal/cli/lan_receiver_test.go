package cli

import (
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// onHost runs a script on a host.
func (l *lan) onHost(host int, script string) (output string) {
	l.t.Helper()
	out, err := l.command(host, "sh", "-ec", script).CombinedOutput()
	if err != nil {
		l.t.Fatalf("%s: %v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// addTwin gives a host a second interface on the same wire, with the link-local address fe80::77.
const addTwin = `ip link add twin link eth0 up type macvlan
	ip address add fe80::77/64 dev twin nodad`

func TestAZoneChoosesTheInterface(t *testing.T) {
	testtree.SkipIfShort(t)
	l := newSerialLAN(t, 1500)
	l.onHost(1, `ip link add other up type veth peer name end
		ip link set end up
		ip address add fe80::77/64 dev other nodad
		ip address add fe80::77/64 dev eth0 nodad`)
	number := l.onHost(1, "cat /sys/class/net/eth0/ifindex")
	for _, zone := range []string{"eth0", number} {
		wanted := l.listen(1, "udp://[fe80::77%"+zone+"]:7700")
		apart := l.listen(1, "udp://[fe80::77%other]:7700", "--timeout", "1s")
		if said, err := l.send("udp://[fe80::77%eth0]:7700"); err != nil {
			t.Fatal(said)
		}
		if ok, said := wanted(); !ok {
			t.Errorf("zone %s: %s", zone, said)
		}
		if ok, said := apart(); ok || !strings.Contains(said, "interface other") {
			t.Errorf("the other interface: %s", said)
		}
	}
}

func TestAnIPv6GroupIsHeardOnOneInterface(t *testing.T) {
	const group = "udp://[ff15::77]:7700"
	l := newSerialLAN(t, 1500)
	l.onHost(1, "ip link add other up type veth peer name end; ip link set end up")
	wanted := l.listen(1, group, "--interface", "eth0")
	apart := l.listen(1, group, "--interface", "other", "--timeout", "1s")
	if said, err := l.send(group); err != nil {
		t.Fatal(said)
	}
	if ok, said := wanted(); !ok {
		t.Error(said)
	}
	if ok, said := apart(); ok {
		t.Errorf("the other interface: %s", said)
	}
}

func TestAReceiverFollowsAnInterfaceThatIsMadeAnew(t *testing.T) {
	l := newLAN(t, 1500)
	l.onHost(1, addTwin)
	urls := []string{"udp://[ff02::77]:7700", "udp://[ff15::77]:7700", "udp://239.77.0.1:7700", "udp://[fe80::77]:7700"}
	signs := []string{"inet6 ff02::77", "inet6 ff15::77", "inet  239.77.0.1", "[fe80::77]%twin"} // that each listens again
	var results []func() (bool, string)
	for _, url := range urls {
		results = append(results, l.listen(1, url, "--interface", "twin", "--timeout", "1m"))
	}
	l.onHost(1, "ip link delete twin\n"+addTwin+"\nip address add 10.77.0.77/24 dev twin")
	for i, url := range urls {
		l.onHost(1, "until { ip maddress show twin; ss -Hlun; } | grep -qF '"+signs[i]+"'; do sleep 0.1; done")
		if said, err := l.send(url, "--interface", "eth0"); err != nil {
			t.Fatal(said)
		}
		if ok, said := results[i](); !ok {
			t.Errorf("%s: %s", url, said)
		}
	}
}

func TestTheReversePathFilterIsNamedWhenItDrops(t *testing.T) {
	testtree.SkipIfShort(t)
	const group = "udp://239.77.0.1:7700"
	l := newSerialLAN(t, 1500)
	l.onHost(1, `ip address flush dev eth0
		ip address add 192.168.3.3/29 dev eth0
		echo 1 >/proc/sys/net/ipv4/conf/eth0/rp_filter`)
	if _, said := l.listen(1, group, "--interface", "eth0", "--timeout", "300ms")(); strings.Contains(said, "rp_filter") {
		t.Errorf("without a sender: %s", said)
	}
	result := l.listen(1, group, "--interface", "eth0", "--timeout", "3s")
	if said, err := l.send(group); err != nil {
		t.Fatal(said)
	}
	if _, said := result(); !strings.Contains(said, "net.ipv4.conf.eth0.rp_filter=0") {
		t.Error(said)
	}
}

func TestAFullTemporaryDirectoryIsNamed(t *testing.T) {
	l := newLAN(t, 1500) // each command there has mounts of its own
	said := l.onHost(1, "export TMPDIR="+t.TempDir()+"; cd "+l.dir+`
		par3send file --to file:stream
		mount -t tmpfs -o size=200k tmpfs "$TMPDIR"
		! par3recv --listen file:stream --out - >/dev/null`)
	if !strings.Contains(said, "set TMPDIR to another directory") || strings.Contains(said, "--max-size") {
		t.Error(said)
	}
}
