package quic

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/simnet"
)

func TestDatagramsThatNobodyReadsAreCountedAsDropped(t *testing.T) {
	const sent, size = 5000, 100
	synctest.Test(t, func(t *testing.T) {
		must := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		network := simnet.New(1, simnet.Link{Delay: time.Millisecond})
		near, err := network.Listen("10.0.0.1:1")
		must(err)
		far, err := network.Listen("10.0.0.2:1")
		must(err)
		trust, err := Trust{Anyone: true}.OrNew()
		must(err)
		r, err := Listen(far, trust, 0, nil)
		must(err)
		defer r.Close()
		s, err := NewSender(t.Context(), near, far.LocalAddr(), SendOptions{Trust: trust, Patience: time.Minute})
		must(err)
		defer s.Close()

		must(s.Send(make([]byte, sent*size), size))
		time.Sleep(time.Second)
		dropped := int(r.Drops())
		for read := 0; read+dropped < sent; { // it hangs if some are neither read nor counted
			batch, err := r.Receive()
			must(err)
			read += len(batch)
		}
		if dropped == 0 {
			t.Error("none was dropped")
		}
	})
}
