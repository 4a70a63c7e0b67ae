// Package netlab builds a private LAN of network namespaces, for tests and
// benchmarks. Nothing in it is linked to the machine's own network.
//
// It needs root, iproute2, nftables and ethtool.
package netlab

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
)

// A LAN is hosts on a bridge. Host 0 is the sender.
type LAN struct {
	name string
	made []string
}

// Available returns why no LAN can be made here, or nil.
func Available() error {
	if os.Geteuid() != 0 {
		return errors.New("network namespaces need root")
	}
	for _, tool := range []string{"ip", "nft", "ethtool"} {
		if _, err := exec.LookPath(tool); err != nil {
			return err
		}
	}
	probe := newLAN()
	return errors.Join(probe.addNamespace(probe.bridge()), probe.Close())
}

func newLAN() *LAN { return &LAN{name: "par3cast-" + rand.Text()[:8]} }

// New makes a LAN of so many hosts. Host i has eth0, with 10.77.0.(i+1)/24 and
// fd77::(i+1)/64, and routes for multicast.
func New(hosts, mtu int) (_ *LAN, err error) {
	l := newLAN()
	defer func() {
		if err != nil {
			err = errors.Join(err, l.Close())
		}
	}()
	if err := l.addNamespace(l.bridge()); err != nil {
		return nil, err
	}
	if err := l.ip(l.bridge(), fmt.Sprintf("link add br0 mtu %d up type bridge mcast_snooping 0", mtu)); err != nil {
		return nil, err
	}
	for i := range hosts {
		if err := l.addHost(i, mtu); err != nil {
			return nil, err
		}
	}
	return l, l.SetLoss(0)
}

func (l *LAN) bridge() string    { return l.name + "-bridge" }
func (l *LAN) host(i int) string { return l.name + "-" + strconv.Itoa(i) }

func (l *LAN) addNamespace(name string) error {
	if out, err := exec.Command("ip", "netns", "add", name).CombinedOutput(); err != nil {
		return fmt.Errorf("ip netns add: %w: %s", err, out)
	}
	l.made = append(l.made, name)
	return nil
}

func (l *LAN) addHost(i, mtu int) error {
	if err := l.addNamespace(l.host(i)); err != nil {
		return err
	}
	if err := l.run(l.host(i), "0", "tee", "/proc/sys/net/ipv6/conf/default/accept_dad"); err != nil {
		return err
	}
	return l.Plug(i, mtu)
}

// Plug makes a host's eth0, also after it was deleted. Segmented writes are split before
// the bridge, so that it loses and counts single datagrams, and joined again at the receiver.
func (l *LAN) Plug(i, mtu int) error {
	host := l.host(i)
	port := "port" + strconv.Itoa(i)
	cable := fmt.Sprintf("link add %s mtu %d master br0 up type veth peer name eth0 mtu %[2]d netns %s", port, mtu, host)
	if err := l.ip(l.bridge(), cable); err != nil {
		return err
	}
	if err := l.run(l.bridge(), "", "ethtool", "-K", port, "tso", "off"); err != nil {
		return err
	}
	if err := l.run(host, "", "ethtool", "-K", "eth0", "tx-udp-segmentation", "off", "gro", "on"); err != nil {
		return err
	}
	return l.ip(host, fmt.Sprintf(`link set lo up
		link set eth0 up
		address add 10.77.0.%d/24 broadcast + dev eth0
		address add fd77::%[1]d/64 dev eth0 nodad
		route add 224.0.0.0/4 dev eth0`, i+1))
}

// Offload has segmented writes cross whole, as if network cards did the segmenting. Each is
// then counted, and lost, as one datagram.
func (l *LAN) Offload() error {
	for i := range len(l.made) - 1 {
		if err := l.run(l.bridge(), "", "ethtool", "-K", "port"+strconv.Itoa(i), "tso", "on"); err != nil {
			return err
		}
		if err := l.run(l.host(i), "", "ethtool", "-K", "eth0", "tx-udp-segmentation", "on", "gro", "off"); err != nil {
			return err
		}
	}
	return nil
}

// SetLoss drops a share of the UDP datagrams to each receiver, and zeroes the counters.
func (l *LAN) SetLoss(share float64) error {
	const scale = 1_000_000
	drop := ""
	if share > 0 {
		drop = fmt.Sprintf("oifname != port0 meta l4proto udp numgen random mod %d <= %d drop", scale, int(share*scale)-1)
	}
	return l.run(l.bridge(), fmt.Sprintf(`flush ruleset
		table bridge lab {
			chain count {
				type filter hook prerouting priority 0
				iifname port0 meta l4proto udp counter accept
				meta l4proto udp counter
			}
			chain lose {
				type filter hook forward priority 0
				%s
			}
		}`, drop), "nft", "-f", "-")
}

// SetRate limits the port of a host to so many Mbit/s, behind a queue of 50 ms.
func (l *LAN) SetRate(host, megabits int) error {
	const leastBurst, burstPerMegabit = 16000, 500 // bytes
	shape := fmt.Sprintf("tc qdisc replace dev port%d root tbf rate %dmbit burst %d latency 50ms", host, megabits, leastBurst+megabits*burstPerMegabit)
	return l.run(l.bridge(), "", strings.Fields(shape)...)
}

var counter = regexp.MustCompile(`packets \d+ bytes (\d+)`)

// Sent returns the bytes of UDP, with headers, from the sender and from the receivers.
func (l *LAN) Sent() (sender, receivers int64, err error) {
	out, err := exec.Command("ip", "netns", "exec", l.bridge(), "nft", "list", "chain", "bridge", "lab", "count").Output()
	counts := counter.FindAllStringSubmatch(string(out), -1)
	if len(counts) != 2 {
		return 0, 0, errors.Join(errors.New("cannot read the counters"), err)
	}
	_, err = fmt.Sscan(counts[0][1]+" "+counts[1][1], &sender, &receivers)
	return sender, receivers, err
}

// Command prepares a program to run on a host.
func (l *LAN) Command(ctx context.Context, host int, program string, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, "ip", append([]string{"netns", "exec", l.host(host), program}, args...)...)
}

// ip runs commands of iproute2, one a line.
func (l *LAN) ip(namespace, commands string) error {
	return l.run(namespace, commands, "ip", "-batch", "-")
}

func (l *LAN) run(namespace, input string, command ...string) error {
	cmd := exec.Command("ip", append([]string{"netns", "exec", namespace}, command...)...)
	cmd.Stdin = strings.NewReader(input + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", strings.Join(command, " "), err, out)
	}
	return nil
}

// Close removes the LAN.
func (l *LAN) Close() (err error) {
	for _, name := range l.made {
		err = errors.Join(err, exec.Command("ip", "netns", "delete", name).Run())
	}
	l.made = nil
	return err
}
