package udp

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/prometheus/procfs"
)

// reversePathDrops counts what rp_filter has dropped, for any socket. It is zero without /proc.
func reversePathDrops() uint64 {
	self, err := procfs.Self()
	if err != nil {
		return 0
	}
	counters, err := self.Netstat()
	if err != nil || counters.IPReversePathFilter == nil {
		return 0
	}
	return uint64(*counters.IPReversePathFilter)
}

// reversePathSettings names the settings that turn rp_filter on for these interfaces.
func reversePathSettings(interfaces nics) []string {
	scopes := []string{"all"}
	for _, n := range interfaces {
		scopes = append(scopes, n.Name)
	}
	var settings []string
	for _, scope := range scopes {
		value, err := os.ReadFile(filepath.Join("/proc/sys/net/ipv4/conf", scope, "rp_filter"))
		if err == nil && strings.TrimSpace(string(value)) != "0" {
			spelled := strings.ReplaceAll(scope, ".", "/") // as sysctl wants a VLAN's name
			settings = append(settings, "net.ipv4.conf."+spelled+".rp_filter")
		}
	}
	return settings
}
