package packetio

import "github.com/par3cast/par3cast/internal/fingerprint"

// hashedTogether is how many packets go to the hash at once.
const hashedTogether = 32

// A Builder puts many packets end to end. Where neighbours have one size it
// hashes several at once, which is some times faster than [Dialect.Append].
type Builder struct {
	Dialect Dialect

	buf    []byte
	hashed int // the packets before this offset are finished
}

// Add appends a packet whose body is the given parts, end to end.
func (b *Builder) Add(set SetID, t Type, body ...[]byte) {
	b.buf = appendUnhashed(b.buf, set, t, body)
}

// Bytes returns the packets. They are valid until Reset.
func (b *Builder) Bytes() []byte {
	var packets [hashedTogether]Packet
	for b.hashed < len(b.buf) {
		n := 0
		for ; n < len(packets) && b.hashed < len(b.buf); n++ {
			packets[n].raw = b.buf[b.hashed:][:claimedLength(b.buf[b.hashed:])]
			b.hashed += len(packets[n].raw)
		}
		sums := b.Dialect.hashEach(packets[:n])
		for i, p := range packets[:n] {
			*(*Ref)(p.raw[refAt:]) = sums[i]
		}
	}
	return b.buf
}

// Len is the number of bytes added.
func (b *Builder) Len() int { return len(b.buf) }

// Reset empties the Builder and keeps its buffer.
func (b *Builder) Reset() {
	b.buf = b.buf[:0]
	b.hashed = 0
}

func (d Dialect) hashEach(packets []Packet) (sums [hashedTogether]fingerprint.Sum) {
	var hashed [hashedTogether][]byte
	for i, p := range packets {
		hashed[i] = p.raw[lengthAt:]
	}
	fingerprint.Family(d).SumEach(sums[:], hashed[:len(packets)])
	return sums
}

// ParseAll appends the valid packets in some datagrams to dst, in order. A
// datagram holds whole packets, and perhaps padding after them. Like a
// [Builder], it hashes several packets at once.
func ParseAll(dst []Packet, datagrams [][]byte, likely Dialect) []Packet {
	valid := len(dst)
	for _, rest := range datagrams {
		for {
			length := claimedLength(rest)
			if length < HeaderSize || length > uint64(len(rest)) {
				break
			}
			dst = append(dst, Packet{raw: rest[:length:length]})
			rest = rest[length:]
		}
	}
	for unchecked := dst[valid:]; len(unchecked) > 0; {
		group := unchecked[:min(len(unchecked), hashedTogether)]
		guess := likely
		unchecked = unchecked[len(group):]
		sums := guess.hashEach(group)
		for i, p := range group {
			p.dialect = guess
			if sums[i] != p.Ref() {
				p.dialect = guess.other()
				if p.dialect.hash(p.raw) != p.Ref() {
					continue
				}
			}
			dst[valid] = p
			likely = p.dialect
			valid++
		}
	}
	return dst[:valid]
}
