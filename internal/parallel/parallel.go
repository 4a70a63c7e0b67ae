// Package parallel spreads numbered tasks over goroutines, and signals between them.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Workers returns n, or the number of cores if n is not positive.
func Workers(n int) int {
	if n > 0 {
		return n
	}
	return runtime.GOMAXPROCS(0)
}

// Do runs tasks 0 to n-1 on up to so many goroutines, the caller's among them,
// and tells each task which one it is on.
func Do(workers, n int, task func(worker, i int)) {
	var (
		next atomic.Int64
		wg   sync.WaitGroup
	)
	work := func(worker int) {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			task(worker, i)
		}
	}
	for worker := 1; worker < min(workers, n); worker++ {
		wg.Go(func() { work(worker) })
	}
	work(0)
	wg.Wait()
}

// Try is Do for tasks that can fail. None starts after the first error.
func Try(workers, n int, task func(worker, i int) error) error {
	var first atomic.Pointer[error]
	Do(workers, n, func(worker, i int) {
		if first.Load() != nil {
			return
		}
		if err := task(worker, i); err != nil {
			failure := err // keeps err off the heap when all goes well
			first.CompareAndSwap(nil, &failure)
		}
	})
	if err := first.Load(); err != nil {
		return *err
	}
	return nil
}
