// Package rate finds the rate that a destination's receivers can take. It does no
// I/O and reads no clock: its caller brings what was sent, the answers and the time.
//
// The sender puts probes among its datagrams, and a receiver says when each came and
// how many datagrams it has missed. Loss says little about congestion on our links,
// so the rate is what the bottleneck has just carried, raised or lowered a little to
// keep a short queue there. That queue proves that the bottleneck is busy. While there
// is none, the rate rises ever faster.
//
//	Finder     the rate, and what the sender is to do next            finder.go
//	  prober   the log of probes; when one is due, or a pause         prober.go
//	  group    who counts, and who of those is watched                group.go
//	receiver   one of them: whether it is there, and how far behind   receiver.go
//	  path     the rate that it can take                              path.go
//	    flow   what has lately got through                            flow.go
//	    queue  how long datagrams wait                                queue.go
//	    loss   how much is lost at any rate, and how much by ours     loss.go
//	      descent  loss that no lower rate ends                       descent.go
//	    share  how much of the bottleneck is ours                     share.go
//
// A turn is the time from a change of the rate until it shows in the measurements. Rates
// are in bits a second, with IP and UDP headers. docs/rate.md has the reasons.
package rate

import "time"

// over returns the rate of so many bytes in a time.
func over(bytes float64, d time.Duration) float64 {
	return bytes * 8 / max(d, time.Microsecond).Seconds()
}

// timeFor returns how long so many bytes take at a rate.
func timeFor(bytes, rate float64) time.Duration {
	return time.Duration(bytes * 8 / rate * float64(time.Second))
}

// bytesIn returns how many bytes a rate carries in a time.
func bytesIn(d time.Duration, rate float64) float64 { return d.Seconds() * rate / 8 }

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

func clamp[T float64 | time.Duration](x, least, most T) T { return min(max(x, least), most) }

// longestDelay bounds every time that is worked out from a receiver's clock, which may be absurd.
const longestDelay = time.Minute
