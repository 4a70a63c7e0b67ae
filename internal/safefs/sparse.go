package safefs

import (
	"bytes"
	"io"
)

var zeroPage [Page]byte

// IsZero reports whether all of p is zeros.
func IsZero(p []byte) bool {
	for len(p) > 0 {
		n := min(len(p), Page)
		if !bytes.Equal(p[:n], zeroPage[:n]) {
			return false
		}
		p = p[n:]
	}
	return true
}

// WriteSparse is WriteAt for a range that reads as zeros so far. It leaves out what is zeros in each
// page, so that those become holes. The file may then have to be lengthened.
func WriteSparse(to io.WriterAt, p []byte, offset int64) error {
	var start int // of the bytes that are yet to be written
	for at := 0; at < len(p); {
		end := min(at+Page-int((offset+int64(at))%Page), len(p))
		if IsZero(p[at:end]) {
			if _, err := to.WriteAt(p[start:at], offset+int64(start)); err != nil {
				return err
			}
			start = end
		}
		at = end
	}
	_, err := to.WriteAt(p[start:], offset+int64(start))
	return err
}
