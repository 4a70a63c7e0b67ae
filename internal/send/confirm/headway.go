package confirm

import "github.com/par3cast/par3cast/internal/body"

// A headway is the furthest that one start of a receiver has come with a transfer.
type headway struct {
	receiver uint64
	has      uint64            // stripes of the transfer's own set
	wish     [body.Sets]uint64 // the furthest
	lack     [body.Sets]uint64 // the least that a wish was for
}

// advance takes an answer about a set of so many stripes, and reports whether it shows progress.
// So does a first wish: whatever was sent in vain before, it was not for this receiver.
func (h *headway) advance(a body.Answer, stripes uint64, sent [body.Sets]uint64) (hasAdvanced bool) {
	if a.Receiver != h.receiver {
		*h = headway{receiver: a.Receiver}
	}
	if has := min(a.Has, stripes); has > h.has {
		h.has = has
		hasAdvanced = true
	}
	for set, wish := range a.Wants {
		if wish <= max(h.wish[set], sent[set]) {
			continue
		}
		isFirst := h.wish[set] == 0
		h.wish[set] = wish
		// Of the index, and from a receiver that knows no probes, only the wishes tell.
		tellsWhatItHas := set == 0 && a.Arrived > 0
		if lack := wish - sent[set]; isFirst || !tellsWhatItHas && lack < h.lack[set] {
			h.lack[set] = lack
			hasAdvanced = true
		}
	}
	return hasAdvanced
}
