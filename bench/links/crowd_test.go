package links

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
	"github.com/par3cast/par3cast/transport"
)

func TestCrowd(t *testing.T) {
	measurement(t)
	const receivers, size, rate = 500, 4 << 20, 3e6
	data := testtree.Bytes(1, size)
	group := netip.MustParseAddrPort("239.0.0.1:7700")
	synctest.Test(t, func(t *testing.T) {
		port := path{rate: rate, roundTrip: 10 * time.Millisecond, queue: 50 * time.Millisecond, loss: 0.05}
		network := simnet.New(1, port.link())
		var wg sync.WaitGroup
		for i := range receivers {
			c := listen(t, network, i+2)
			must(t, c.Join(group.Addr()))
			receive(t, &wg, transport.Receiver{Feedback: true}, transport.Conn(c, nil), data)
		}
		toGroup := transport.Conn(listen(t, network, 1), net.UDPAddrFromAddrPort(group))
		sent := send(t, transport.Sender{Confirm: receivers}, data, toGroup)
		wg.Wait()

		var answers, feedback int64
		for i := range receivers {
			stats := network.Stats(host(i+2), host(1))
			answers += stats.Sent
			feedback += stats.SentBytes
		}
		fmt.Printf("%d receivers, each behind %v, confirm %d MiB in %v\n", sent.Confirmed(), port, size>>20, sent.Duration.Round(time.Millisecond))
		fmt.Printf("  %.3f wire bytes a file byte; %d answers, which are %.2f%% of all bytes\n",
			float64(sent.WireBytes)/size, answers, 100*float64(feedback)/float64(feedback+sent.WireBytes))
	})
}
