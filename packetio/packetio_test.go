package packetio

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

var comment = Type([]byte("PAR COM\x00"))

func ExampleScanner() {
	stream := []byte("damage")
	stream = Standard.Append(stream, SetID{1}, comment, []byte("first"))
	stream = Draft2021.Append(stream, SetID{2}, comment, []byte("second"))

	for s := NewScanner(bytes.NewReader(stream)); s.Scan(); {
		p := s.Packet()
		fmt.Printf("%v %v %v %s\n", p.Dialect(), p.Set(), p.Type(), p.Body())
	}
	// Output:
	// standard 0100000000000000 PAR COM first
	// draft2021 0200000000000000 PAR COM second
}

func TestStartPacketOfTheReferenceClient(t *testing.T) {
	raw, _ := hex.DecodeString("5041523300504b54d561cb9868942e043885e0d0cc17c4fa52000000000000002169d83968d587a55041522053544100" +
		strings.Repeat("00", 24) + "0400000000000000011d")
	p, rest, err := Parse(append(raw, 0, 0), Draft2021)
	if err != nil || len(rest) != 2 || p.Dialect() != Standard || p.Set().String() != "2169d83968d587a5" {
		t.Fatalf("got set %v in %v, %d bytes left, %v", p.Set(), p.Dialect(), len(rest), err)
	}
	if again := Standard.New(p.Set(), p.Type(), p.Body()[:5], p.Body()[5:]); !bytes.Equal(again.Bytes(), raw) {
		t.Errorf("rebuilt as %x", again.Bytes())
	}
}

func TestEveryFlipAndCutIsInvalid(t *testing.T) {
	for _, d := range []Dialect{Standard, Draft2021} {
		raw := d.New(SetID{7}, comment, []byte("text")).Bytes()
		for i := range raw {
			flipped := bytes.Clone(raw)
			flipped[i] ^= 0x10
			for _, bad := range [][]byte{flipped, raw[:i]} {
				if p, _, err := Parse(bad, d); !errors.Is(err, ErrInvalid) || p.Body() != nil || p.Ref() != (Ref{}) {
					t.Fatalf("%v: damage at byte %d went unnoticed", d, i)
				}
			}
		}
	}
}

func TestScannerSkipsDamage(t *testing.T) {
	packet := func(n int) []byte { return Standard.New(SetID{}, comment, make([]byte, n)).Bytes() }
	overlong := packet(2)
	overlong[lengthAt+3] = 1
	stream := slices.Concat(packet(1), overlong, packet(3*firstBuffer), packet(4)[:50], []byte(magic),
		make([]byte, firstBuffer-3), packet(5), packet(6)[:53])
	broken := errors.New("broken")

	for name, c := range map[string]struct {
		r       io.Reader
		maxSize int
		want    []int
		err     error
	}{
		"whole":        {bytes.NewReader(stream), 0, []int{1, 3 * firstBuffer, 5}, nil},
		"byte by byte": {iotest.OneByteReader(bytes.NewReader(stream)), 100, []int{1, 5}, nil},
		"failing":      {io.MultiReader(bytes.NewReader(stream), iotest.ErrReader(broken)), 100, []int{1, 5}, broken},
	} {
		s := NewScanner(c.r)
		s.MaxSize = c.maxSize
		var got []int
		for s.Scan() {
			got = append(got, len(s.Packet().Body()))
		}
		if !slices.Equal(got, c.want) || !errors.Is(s.Err(), c.err) {
			t.Errorf("%s: found bodies of %v bytes, error %v", name, got, s.Err())
		}
	}
}

func TestBatchesMatchSinglePackets(t *testing.T) {
	var datagrams, want [][]byte
	for _, d := range []Dialect{Standard, Draft2021, Standard} {
		builder, singly := Builder{Dialect: d}, []byte(nil)
		for i := range 70 {
			body := bytes.Repeat([]byte{byte(i)}, 1352+i/50)
			builder.Add(SetID{1}, comment, body)
			singly = d.Append(singly, SetID{1}, comment, body)

			raw := d.New(SetID{1}, comment, body).Bytes()
			switch i % 9 {
			case 0:
				raw[100] ^= 1
			case 1:
				want, raw = append(want, raw, raw), slices.Concat(raw, raw, make([]byte, 60))
			default:
				want = append(want, raw)
			}
			datagrams = append(datagrams, raw, nil)
		}
		if !bytes.Equal(builder.Bytes(), singly) {
			t.Errorf("%v: the Builder's packets differ", d)
		}
	}
	got := ParseAll(nil, datagrams, Standard)
	if !slices.EqualFunc(got, want, func(p Packet, raw []byte) bool {
		single, _, _ := Parse(raw, Standard)
		return bytes.Equal(p.Bytes(), raw) && p.Dialect() == single.Dialect()
	}) {
		t.Errorf("ParseAll found %d packets, or other ones; want %d", len(got), len(want))
	}
}

// The Scanner checks a run of equal packets at once, and must still skip just the damaged ones.
func TestScannerInARunOfEqualPackets(t *testing.T) {
	const packets, damagedEvery = 1000, 37
	var stream []byte
	for i := range packets {
		stream = Standard.Append(stream, SetID{}, Type{}, binary.LittleEndian.AppendUint32(nil, uint32(i)), make([]byte, 700))
		if i%damagedEvery == 0 {
			stream[len(stream)-1]++
		}
	}
	s := NewScanner(bytes.NewReader(stream))
	for i := range packets {
		if i%damagedEvery != 0 && (!s.Scan() || binary.LittleEndian.Uint32(s.Packet().Body()) != uint32(i) || s.Offset() != int64((i+1)*len(stream)/packets)) {
			t.Fatalf("packet %d was not the next one found", i)
		}
	}
}

func FuzzPackets(f *testing.F) {
	f.Add(Draft2021.Append(Standard.Append(Standard.Append(nil, SetID{1}, Type{2}), SetID{3}, Type{}), SetID{}, Type{}, []byte("body")))
	f.Fuzz(func(t *testing.T, data []byte) {
		var found []Packet
		for s := NewScanner(bytes.NewReader(data)); s.Scan(); {
			found = append(found, s.Packet().Clone())
		}
		for _, p := range ParseAll(found, [][]byte{data}, Standard) {
			if again := p.Dialect().New(p.Set(), p.Type(), p.Body()); !bytes.Equal(again.Bytes(), p.Bytes()) {
				t.Errorf("%x is no packet", p.Bytes())
			}
		}
	})
}
