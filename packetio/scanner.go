package packetio

import (
	"bytes"
	"errors"
	"io"
	"math"
)

const (
	defaultMaxSize = min(1<<30, math.MaxInt/8+1)
	firstBuffer    = 256 << 10
	laneLimit      = 8 << 10 // a longer packet is as quick to hash alone
)

// A Scanner finds the packets in a stream, passing over anything between them.
type Scanner struct {
	// MaxSize is the size of the largest packet to accept, and so bounds the
	// Scanner's memory. Zero means 1 GiB, or 256 MiB on a 32-bit system.
	MaxSize int

	r      io.Reader
	buf    []byte
	unread []byte // the part of buf that is filled and not yet scanned
	valid  int    // bytes at the start of unread that are packets like the last
	read   int64
	packet Packet
	err    error
}

// NewScanner returns a Scanner that reads from r.
func NewScanner(r io.Reader) *Scanner { return &Scanner{r: r} }

// Scan moves to the next packet. It returns false at the end of the stream or
// after a read error.
func (s *Scanner) Scan() bool {
	limit := uint64(defaultMaxSize)
	if s.MaxSize > 0 {
		limit = uint64(s.MaxSize)
	}
	if s.valid == 0 && s.packet.raw != nil {
		s.checkAhead(limit)
	}
	if s.valid > 0 {
		length := claimedLength(s.unread)
		s.packet.raw = s.unread[:length:length]
		s.unread = s.unread[length:]
		s.valid -= int(length)
		return true
	}
	for s.fill(HeaderSize) {
		if at := bytes.Index(s.unread, []byte(magic)); at != 0 {
			if at < 0 {
				at = len(s.unread) - len(magic) + 1 // the rest may begin a magic
			}
			s.unread = s.unread[at:]
			continue
		}
		if length := claimedLength(s.unread); length <= limit && s.fill(int(length)) {
			if p, rest, err := Parse(s.unread, s.packet.dialect); err == nil {
				s.packet = p
				s.unread = rest
				return true
			}
		}
		s.unread = s.unread[len(magic):]
	}
	return false
}

// checkAhead hashes at once the next packets in the buffer that are as long as the last.
func (s *Scanner) checkAhead(limit uint64) {
	length := len(s.packet.raw)
	if uint64(length) > min(limit, laneLimit) {
		return
	}
	var packets [hashedTogether]Packet
	n := 0
	rest := s.unread
	for n < len(packets) && length <= len(rest) && claimedLength(rest) == uint64(length) {
		packets[n].raw = rest[:length]
		rest = rest[length:]
		n++
	}
	if n < 2 {
		return
	}
	sums := s.packet.dialect.hashEach(packets[:n])
	for i := 0; i < n && sums[i] == packets[i].Ref(); i++ {
		s.valid += length
	}
}

// Packet returns what Scan found. It is valid until the next Scan.
func (s *Scanner) Packet() Packet { return s.packet }

// Offset is how much of the stream has been scanned. A scan that starts there
// finds the remaining packets.
func (s *Scanner) Offset() int64 { return s.read - int64(len(s.unread)) }

// Err returns the read error that ended the scan, if there was one.
func (s *Scanner) Err() error {
	if errors.Is(s.err, io.EOF) {
		return nil
	}
	return s.err
}

// fill reads until n bytes are unread. The buffer grows only with bytes that
// really come, never on the word of a length field.
func (s *Scanner) fill(n int) bool {
	for len(s.unread) < n && s.err == nil {
		if len(s.unread) == cap(s.unread) {
			if 2*len(s.unread) >= len(s.buf) {
				s.buf = make([]byte, max(2*len(s.unread), firstBuffer))
			}
			s.unread = s.buf[:copy(s.buf, s.unread)]
		}
		var got int
		got, s.err = s.r.Read(s.unread[len(s.unread):cap(s.unread)])
		s.unread = s.unread[:len(s.unread)+got]
		s.read += int64(got)
	}
	return len(s.unread) >= n
}
