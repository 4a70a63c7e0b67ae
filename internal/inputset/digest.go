package inputset

import (
	"io"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// hashGivesDigest reports whether a dialect's hash of a file is the start of its BLAKE3 digest.
func hashGivesDigest(d packetio.Dialect) bool {
	return body.Hashes(d) == fingerprint.BLAKE3 && !body.HashesChunks(d)
}

// NewDigestingChecker returns a Checker that has a [Checker.Digest] in every dialect.
// Where the file's own hash does not give that, it costs a second hash of the same reading.
func (t *Tree) NewDigestingChecker() *Checker {
	c := t.NewChecker()
	if !hashGivesDigest(t.Dialect) {
		c.digester = fingerprint.BLAKE3.New()
	}
	return c
}

// Digest returns the BLAKE3 digest of the file that was just described or verified without
// an error. It is zero for a file that has no hash, or bytes that its hash does not cover.
func (c *Checker) Digest() fingerprint.Digest { return c.digest }

// begin starts on a file.
func (c *Checker) begin() {
	c.hasher.Reset()
	c.digest = fingerprint.Digest{}
	if c.digester != nil {
		c.digester.Reset()
	}
}

// add gives the next bytes to the hash, and to the second one if there is one.
func (c *Checker) add(p []byte) {
	_, _ = c.hasher.Write(p)
	if c.digester != nil {
		_, _ = c.digester.Write(p)
	}
}

// digesting returns a reader of the content that also feeds the second hash, if there is one.
func (c *Checker) digesting(content io.Reader) io.Reader {
	if c.digester == nil {
		return content
	}
	return io.TeeReader(content, c.digester)
}

// finish ends a file. It returns the file's hash, in a dialect that has one.
func (c *Checker) finish(e *Entry) (hash fingerprint.Sum) {
	var digest fingerprint.Digest
	if hashGivesDigest(c.tree.Dialect) {
		digest = c.hasher.FinishDigest()
		hash = digest.Sum()
	} else if c.digester != nil {
		digest = c.digester.FinishDigest()
	}
	if !e.Unprotected() {
		c.digest = digest
	}
	return hash
}
