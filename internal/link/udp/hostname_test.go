package udp

import (
	"context"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A slowResolver takes a second to give its addresses.
type slowResolver struct{ addresses atomic.Pointer[[]netip.Addr] }

func (r *slowResolver) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	time.Sleep(time.Second)
	return *r.addresses.Load(), nil
}

func TestAHostNameIsFollowedWithoutWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := netip.MustParseAddr("192.0.2.1")
		moved := netip.MustParseAddr("192.0.2.2")
		var r slowResolver
		name := newHostName(t.Context(), &r, "receiver.example")
		for _, step := range []struct {
			found []netip.Addr
			want  netip.Addr
		}{
			{found: nil, want: old},
			{found: []netip.Addr{moved, old}, want: old},
			{found: []netip.Addr{netip.IPv6Loopback()}, want: old},
			{found: []netip.Addr{netip.IPv6Loopback(), moved}, want: moved},
		} {
			r.addresses.Store(&step.found)
			time.Sleep(lookUpInterval)
			start := time.Now()
			if got := name.follow(old); got != old || time.Since(start) > 0 {
				t.Errorf("got %v after %v, before the answer", got, time.Since(start))
			}
			time.Sleep(2 * time.Second)
			if got := name.follow(old); got != step.want {
				t.Errorf("of %v it took %v", step.found, got)
			}
		}
	})
}
