package seal

import (
	"bufio"
	"bytes"
	"crypto/hpke"
	"io"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/link"
)

// A wire keeps what is sent, and yields it again.
type wire struct {
	link.Sender
	link.Receiver
	datagrams [][]byte
}

func (w *wire) Close() error     { return nil }
func (w *wire) MaxDatagram() int { return 1472 }

func (w *wire) Send(batch []byte, size int) error {
	w.datagrams = slices.AppendSeq(w.datagrams, slices.Chunk(bytes.Clone(batch), size))
	return nil
}

func (w *wire) Receive() ([]link.Datagram, error) {
	if len(w.datagrams) == 0 {
		return nil, io.EOF
	}
	first := w.datagrams[0]
	w.datagrams = w.datagrams[1:]
	return []link.Datagram{{Data: bytes.Clone(first)}}, nil
}

const plain = "the same in every datagram"

var (
	secret = Secret{[]byte("shared")}
	key, _ = hpke.MLKEM768X25519().NewPrivateKey(make([]byte, 32))
)

// sealed returns three datagrams, of which the last is under the next key, and then the run's key.
func sealed(tb testing.TB) [][]byte {
	tb.Helper()
	w := new(wire)
	s, err := NewSender(w, secret, []hpke.PublicKey{key.PublicKey()})
	if err != nil {
		tb.Fatal(err)
	}
	s.data.counter = 1<<epochBits - 2
	_, _ = s.Send(bytes.Repeat([]byte(plain), 3), len(plain)), s.SendKey(s.Keys()[0])
	return w.datagrams
}

func open(t *testing.T, datagrams [][]byte) (opened int) {
	r := NewReceiver(&wire{datagrams: datagrams}, ReceiveOptions{Secret: secret, Key: key, Memory: 1 << 20, OnDrop: func(DropError) {}})
	for batch, err := r.Receive(); err == nil; batch, err = r.Receive() {
		for _, d := range batch {
			if opened++; string(d.Data) != plain {
				t.Errorf("opened %q", d.Data)
			}
		}
	}
	return opened
}

func split(stream []byte) (datagrams [][]byte) {
	s := bufio.NewScanner(bytes.NewReader(stream))
	s.Buffer(nil, 2*link.MaxMTU)
	s.Split(func(data []byte, atEOF bool) (int, []byte, error) { return Split(data, atEOF, link.MaxMTU) })
	for s.Scan() {
		datagrams = append(datagrams, bytes.Clone(s.Bytes()))
	}
	return datagrams
}

func TestEveryFlipCostsOneDatagram(t *testing.T) {
	datagrams := sealed(t)
	stream := slices.Concat(datagrams...)
	if opened := open(t, split(stream)); opened != 3 || bytes.Equal(datagrams[0][headerSize:], datagrams[1][headerSize:]) {
		t.Fatalf("%d were opened", opened)
	}
	for bit := range 8 * len(datagrams[0]) {
		damaged := bytes.Clone(stream)
		damaged[len(datagrams[0])+bit/8] ^= 1 << (bit % 8)
		if opened := open(t, split(damaged)); opened != 2 {
			t.Errorf("bit %d: %d were opened", bit, opened)
		}
	}
}

func FuzzStream(f *testing.F) {
	f.Add(slices.Concat(sealed(f)...))
	f.Fuzz(func(t *testing.T, stream []byte) { open(t, split(stream)) })
}
