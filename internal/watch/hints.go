package watch

import (
	"runtime"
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

// hintsAreCheap is false where fsnotify uses kqueue, on macOS and the BSDs. That takes
// a descriptor for each file, so a large folder would leave none to send with.
const hintsAreCheap = runtime.GOOS == "linux" || runtime.GOOS == "windows"

// mostHints is where a rescan becomes the cheaper way.
const mostHints = 100_000

func startHints() *hints {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return new(hints)
	}
	h := &hints{watcher: watcher, done: make(chan struct{}), changed: map[string]bool{}}
	go h.gather()
	return h
}

func (h *hints) gather() {
	defer close(h.done)
	for open := true; open; {
		var e fsnotify.Event // stays empty for an error, which may stand for any path
		select {
		case e, open = <-h.watcher.Events:
		case _, open = <-h.watcher.Errors:
		}
		h.mu.Lock()
		if e.Name == "" || len(h.changed) >= mostHints {
			h.overflowed = true
		} else {
			h.changed[e.Name] = true
		}
		h.mu.Unlock()
	}
}

func (h *hints) add(dir string) {
	if h.watcher != nil {
		_ = h.watcher.Add(dir) // the rescans find its files all the same
	}
}

func (h *hints) take() (changed map[string]bool, overflowed bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	changed, overflowed = h.changed, h.overflowed
	h.changed = map[string]bool{}
	h.overflowed = false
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
