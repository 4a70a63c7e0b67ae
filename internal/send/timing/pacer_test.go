package timing

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestWritersShareTheRateAndNeverTie(t *testing.T) {
	const rate, bytes, writes = 8e6, 1000, 50 // a millisecond each
	synctest.Test(t, func(t *testing.T) {
		var (
			pacer   = NewPacer(rate, 0)
			start   = time.Now()
			writers sync.WaitGroup
			mu      sync.Mutex
			times   []time.Duration
		)
		for seat := range Seats {
			writers.Go(func() {
				w := pacer.Seat(seat)
				_ = w.Align(t.Context())
				for range writes {
					_ = w.AwaitTurn(t.Context(), bytes, 2*time.Millisecond)
					mu.Lock()
					times = append(times, time.Since(start))
					mu.Unlock()
				}
			})
		}
		writers.Wait()
		took := times[len(times)-1].Round(time.Millisecond)
		if distinct := len(slices.Compact(times)); distinct != Seats*writes || took != (Seats*writes-1)*time.Millisecond {
			t.Errorf("%d writes at distinct times took %v", distinct, took)
		}
	})
}
