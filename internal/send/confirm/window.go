package confirm

// The sizes of a Window, in datagrams.
const (
	smallestWindow = 1024
	largestWindow  = 16384
	// fewDrops may be a miscount: a loss that the link has not noticed yet.
	fewDrops = smallestWindow / 16
)

// A Window bounds how far a sender runs ahead of its receiver's disk. A link with
// its own congestion control would not slow down, for it acknowledges datagrams
// that are then dropped.
type Window struct {
	size    int64
	dropped int64 // by the receiver, when the window last shrank
}

// NewWindow returns one that is wide open.
func NewWindow() Window { return Window{size: largestWindow} }

// NoteDrops takes how many datagrams the receiver has dropped in all. More halve the window.
func (w *Window) NoteDrops(dropped int64) {
	if dropped > w.dropped+fewDrops {
		w.size = max(w.size/2, smallestWindow)
		w.dropped = dropped
	}
}

// Allows reports whether more may be sent, with so many datagrams not yet heard.
func (w *Window) Allows(unheard int64) bool { return unheard < w.size }

// Widen is for each burst that was sent.
func (w *Window) Widen() { w.size = min(w.size+1, largestWindow) }
