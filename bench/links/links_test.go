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
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
	"github.com/par3cast/par3cast/transport"
)

var measure = flag.Bool("measure", false, "run the measurements, which take a quarter of an hour")

func measurement(t *testing.T) {
	if !*measure {
		t.Skip("a measurement")
	}
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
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
		if err != nil || !holds(filepath.Join(r.Out, "file"), want) {
			t.Errorf("the file did not arrive: %v", err)
		}
		_ = os.RemoveAll(r.Out) // a crowd's copies would fill the disk
	})
}

// holds compares a file that may be too large to have in memory twice.
func holds(path string, want []byte) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	got := make([]byte, 1<<20)
	for piece := range slices.Chunk(want, len(got)) {
		if _, err := io.ReadFull(f, got[:len(piece)]); err != nil || !bytes.Equal(got[:len(piece)], piece) {
			return false
		}
	}
	more, _ := f.Read(got)
	return more == 0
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

// A method moves data between two sockets, and says how long it took to know that it arrived.
type method func(t *testing.T, data []byte, from, to *simnet.Conn) time.Duration

func TestLinks(t *testing.T) {
	measurement(t)
	const size = 128 << 20
	data := testtree.Bytes(1, size)
	fmt.Println("128 MiB with a 50 ms round trip and a 50 ms queue: Mbit/s of goodput, and wire bytes a file byte")
	for _, c := range []struct{ rate, loss float64 }{{100e6, 0}, {100e6, 0.01}, {100e6, 0.05}, {400e6, 0.001}} {
		p := path{rate: c.rate, roundTrip: 50 * time.Millisecond, queue: 50 * time.Millisecond, loss: c.loss}
		fmt.Printf("  %3g Mbit/s, %3g%% loss", p.rate/1e6, 100*p.loss)
		for _, m := range []struct {
			name string
			move method
		}{{"QUIC stream", overStream}, {"quic://", overQUIC}, {"udp:// --confirm 1", overUDP}} {
			r := p.measure(t, 1, data, m.move)
			fmt.Printf("   %s %5.1f %.3f", m.name, r.share*p.rate/1e6, r.wire)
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
	must(t, err, <-written, accepted.Close())
	if !bytes.Equal(got, data) {
		t.Fatal("the stream's data is wrong")
	}
	_, err = io.ReadAll(stream) // its end is the confirmation
	must(t, err)
	return time.Since(start)
}
