// Package links compares the ways to confirm a transfer, on simnet. Time there is
// simulated, so the figures are the links' and not the processor's. They are
// tests only because package synctest needs one; run them with -measure.
package links

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
	"github.com/par3cast/par3cast/transport"
)

var measure = flag.Bool("measure", false, "run the measurements, which take a minute or two")

func must(t *testing.T, errs ...error) {
	if t.Helper(); errors.Join(errs...) != nil {
		t.Fatal(errors.Join(errs...))
	}
}

func host(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}) }

func listen(t *testing.T, network *simnet.Network, i int) *simnet.Conn {
	c, err := network.Listen(netip.AddrPortFrom(host(i), 7700).String())
	must(t, err)
	return c
}

// receive runs a receiver until it has the file, and checks that.
func receive(t *testing.T, wg *sync.WaitGroup, r transport.Receiver, at transport.Endpoint, want []byte) {
	r.Out, r.Once = t.TempDir(), true
	wg.Go(func() {
		err := r.Receive(t.Context(), at)
		if got, _ := os.ReadFile(filepath.Join(r.Out, "file")); err != nil || !bytes.Equal(got, want) {
			t.Errorf("the file did not arrive: %v", err)
		}
		_ = os.RemoveAll(r.Out) // a crowd's copies would fill the disk
	})
}

// send returns when the last receiver has confirmed.
func send(t *testing.T, s transport.Sender, data []byte, to transport.Endpoint) (sent transport.Sent) {
	s.OnEvent = func(e transport.Event) {
		if e, ok := e.(transport.Sent); ok {
			sent = e
		}
	}
	must(t, s.Send(t.Context(), transport.FS(fstest.MapFS{"file": {Data: data}}), to))
	return sent
}

func TestCrowd(t *testing.T) {
	if !*measure {
		t.Skip("a measurement")
	}
	const receivers, size = 500, 4 << 20
	data, group := testtree.Bytes(1, size), netip.MustParseAddrPort("239.0.0.1:7700")
	synctest.Test(t, func(t *testing.T) {
		network := simnet.New(1, simnet.Link{Loss: 0.05, Delay: 5 * time.Millisecond})
		var wg sync.WaitGroup
		for i := range receivers {
			c := listen(t, network, i+2)
			must(t, c.Join(group.Addr()))
			receive(t, &wg, transport.Receiver{Feedback: true}, transport.Conn(c, nil), data)
		}
		sent := send(t, transport.Sender{Confirm: receivers}, data, transport.Conn(listen(t, network, 1), net.UDPAddrFromAddrPort(group)))
		wg.Wait()
		var answers, feedback int64
		for i := range receivers {
			stats := network.Stats(host(i+2), host(1))
			answers, feedback = answers+stats.Sent, feedback+stats.SentBytes
		}
		fmt.Printf("%d receivers confirm 4 MiB, with 5%% loss each way and a 10 ms round trip, in %v\n", sent.Confirmed(), sent.Duration.Round(time.Millisecond))
		fmt.Printf("  %.3f wire bytes a file byte; %d answers, which are %.2f%% of all bytes\n",
			float64(sent.WireBytes)/size, answers, 100*float64(feedback)/float64(feedback+sent.WireBytes))
	})
}

// A method moves data between two sockets, and says how long it took to know that it arrived.
type method func(t *testing.T, data []byte, from, to *simnet.Conn) time.Duration

func TestLinks(t *testing.T) {
	if !*measure {
		t.Skip("a measurement")
	}
	const size, rate, roundTrip = 64 << 20, 100e6, 50 * time.Millisecond
	data := testtree.Bytes(1, size)
	fmt.Println("64 MiB over 100 Mbit/s with a 50 ms round trip: Mbit/s of goodput (times the stream's), and wire bytes a file byte")
	for _, loss := range []float64{0, 0.01, 0.05} {
		fmt.Printf("  %g%% loss", 100*loss)
		var stream float64
		for i, m := range []method{overStream, overQUIC, overUDP} {
			synctest.Test(t, func(t *testing.T) {
				network := simnet.New(1, simnet.Link{Loss: loss, Delay: roundTrip / 2, Rate: rate, Queue: rate / 8 / 20, MTU: 1500})
				goodput := size * 8 / 1e6 / m(t, data, listen(t, network, 1), listen(t, network, 2)).Seconds()
				if i == 0 {
					stream = goodput
				}
				fmt.Printf("   %s %5.1f (%5.2f) %.3f", []string{"QUIC stream", "quic://", "udp:// --confirm 1"}[i],
					goodput, goodput/stream, float64(network.Stats(host(1), host(2)).SentBytes)/size)
			})
		}
		fmt.Println()
	}
}

func overUDP(t *testing.T, data []byte, from, to *simnet.Conn) time.Duration {
	var wg sync.WaitGroup
	defer wg.Wait()
	receive(t, &wg, transport.Receiver{Feedback: true}, transport.Conn(to, nil), data)
	return send(t, transport.Sender{Confirm: 1}, data, transport.Conn(from, to.LocalAddr())).Duration
}

func overQUIC(t *testing.T, data []byte, from, to *simnet.Conn) time.Duration {
	var wg sync.WaitGroup
	defer wg.Wait()
	receive(t, &wg, transport.Receiver{Insecure: true}, transport.QUIC(to, nil), data)
	return send(t, transport.Sender{Insecure: true}, data, transport.QUIC(from, to.LocalAddr())).Duration
}

// overStream gives the stream the largest packets that quic-go would discover.
func overStream(t *testing.T, data []byte, from, to *simnet.Conn) time.Duration {
	t.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	tlsConfig := &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}, NextProtos: []string{"bench"}, InsecureSkipVerify: true,
	}
	config := &quic.Config{InitialPacketSize: 1452}
	server, client := &quic.Transport{Conn: to}, &quic.Transport{Conn: from}
	defer server.Close()
	defer client.Close()
	listener, err := server.Listen(tlsConfig, config)
	must(t, err)

	start := time.Now()
	out, err := client.Dial(t.Context(), to.LocalAddr(), tlsConfig, config)
	must(t, err)
	stream, err := out.OpenStream()
	must(t, err)
	written := make(chan error, 1)
	go func() {
		_, err := stream.Write(data)
		written <- errors.Join(err, stream.Close())
	}()
	in, err := listener.Accept(t.Context())
	must(t, err)
	accepted, err := in.AcceptStream(t.Context())
	must(t, err)
	got, err := io.ReadAll(accepted)
	if must(t, err, <-written, accepted.Close()); !bytes.Equal(got, data) {
		t.Fatal("the stream's data is wrong")
	}
	_, err = io.ReadAll(stream) // its end is the confirmation
	must(t, err)
	return time.Since(start)
}
