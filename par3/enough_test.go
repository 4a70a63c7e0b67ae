package par3

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func TestEnoughAgreesWithDecode(t *testing.T) {
	encoder, err := NewEncoder(t.Context(), testtree.Small(6), Options{})
	if err != nil {
		t.Fatal(err)
	}
	var stream bytes.Buffer
	if err := errors.Join(encoder.WriteIndex(&stream), encoder.WriteData(t.Context(), &stream), encoder.WriteRecovery(t.Context(), &stream, 0, 10)); err != nil {
		t.Fatal(err)
	}
	distinct := packetio.ParseAll(nil, [][]byte{stream.Bytes()}, packetio.Standard)
	for seed := range uint64(8) {
		packets := slices.Concat(distinct, distinct)
		rand.New(rand.NewPCG(seed, 0)).Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
		var d Decoder
		for i, p := range packets {
			d.Add(p)
			if _, err := d.Decode(t.Context()); d.Enough() != (err == nil) {
				t.Fatalf("seed %d, after %d packets: Enough is %v, and Decode says %v", seed, i+1, d.Enough(), err)
			}
		}
		if !d.Enough() || len(d.packets) > len(distinct) {
			t.Errorf("it keeps %d packets of %d", len(d.packets), len(distinct))
		}
	}
}
