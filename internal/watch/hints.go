package watch

import (
	"sync"

	"github.com/fsnotify/fsnotify"
)

// hints gathers the paths that the system says have changed.
type hints struct {
	watcher *fsnotify.Watcher // nil where there is none to be had
	done    chan struct{}

	mu         sync.Mutex
	changed    map[string]bool
	overflowed bool
}

func startHints() *hints {
	const mostHints = 100_000
	h := &hints{done: make(chan struct{}), changed: map[string]bool{}}
	var err error
	if h.watcher, err = fsnotify.NewWatcher(); err != nil {
		return new(hints)
	}
	go func() {
		defer close(h.done)
		for open := true; open; {
			var e fsnotify.Event
			select {
			case e, open = <-h.watcher.Events:
			case _, open = <-h.watcher.Errors:
			}
			h.mu.Lock()
			if h.overflowed = h.overflowed || e.Name == "" || len(h.changed) >= mostHints; !h.overflowed {
				h.changed[e.Name] = true
			}
			h.mu.Unlock()
		}
	}()
	return h
}

func (h *hints) add(dir string) {
	if h.watcher != nil {
		_ = h.watcher.Add(dir) // the rescans find its files all the same
	}
}

func (h *hints) take() (changed map[string]bool, overflowed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	changed, overflowed, h.changed, h.overflowed = h.changed, h.overflowed, map[string]bool{}, false
	return changed, overflowed
}

func (h *hints) close() error {
	if h.watcher == nil {
		return nil
	}
	err := h.watcher.Close()
	<-h.done
	return err
}
