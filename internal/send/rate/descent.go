package rate

import "time"

// A descent is a run of batches that all lose much, so that the rate keeps falling. If the
// loss goes on at a rate that has already got through, it is random, whatever the delays
// have suggested. Otherwise jitter that passes for a full queue would bring a send to a halt.
type descent struct {
	filling batch
	batches int
	// arrived is the rate that came of its second batch, and until then of the first,
	// which may have begun before the loss did.
	arrived float64
	below   count // what was sent at clearly less than that
}

// note takes an interval. It returns the datagrams that show the loss to be random, once there are enough.
func (d *descent) note(i interval, span time.Duration, usual float64) (random count, isShown bool) {
	const muchMore, clearlyLess, leastShown = 0.1, 0.8, 2 * leastBatch
	b, isWhole := d.filling.fill(i, span)
	if !isWhole {
		return count{}, false
	}
	if b.count.loss() < usual+muchMore*(1-usual) {
		*d = descent{}
		return count{}, false
	}
	d.batches++
	if d.batches <= 2 {
		d.arrived = b.arrivals()
	} else if b.departures()*(1-usual) < clearlyLess*d.arrived {
		d.below.add(b.count)
	}
	if d.below.sent < leastShown {
		return count{}, false
	}
	random = d.below
	*d = descent{}
	return random, true
}

// bottom returns the rate under which loss alone need not bring a sender. It may be zero.
func (d *descent) bottom() float64 { return d.arrived / 2 }
