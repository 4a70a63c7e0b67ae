package receive

import (
	"fmt"
	"math"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/receive/transfer"
)

const (
	// A claim of up to smallClaim blocks is taken at its word, and so are
	// mostUnproven larger ones at a time. Others must bring blocks first, since a
	// stream of large claims would keep the loop busy with staging them.
	smallClaim   = 256
	mostUnproven = 2
	// heavyPart is the part of the claims' budget that one claim may take at its word.
	heavyPart = 4
)

// A candidate is a claimed transfer, as far as admission is concerned.
type candidate struct {
	claim       transfer.Claim
	blocksHeard int64
	isStaged    bool // an earlier send has left blocks of it
}

// A load is what is under way.
type load struct {
	independent int            // transfers that collect, and are no pieces
	pieces      map[uint64]int // those that are, by their pipes
	unproven    int            // large ones among both that have brought too few blocks
	delivering  int
}

// A decision is what to do with a candidate.
type decision int

const (
	admitNow decision = iota
	awaitProof
	awaitPlace
)

// admit decides whether a claimed transfer may start to collect. It changes nothing.
func admit(c candidate, l load, b Budget) decision {
	isHeavy := c.claim.Weight() > b.Claims/heavyPart
	isTaken := !isHeavy && l.unproven < mostUnproven
	switch {
	case !isProven(c.claim, c.blocksHeard) && !isTaken && !c.isStaged:
		return awaitProof
	case l.delivering >= maxDelivering:
		return awaitPlace
	case c.claim.IsFeed() && l.pieces[c.claim.Run] >= placesForFeed:
		return awaitPlace
	case c.claim.IsPiece() && !c.claim.IsFeed() && l.pieces[c.claim.Run] >= placesForPipe:
		return awaitPlace
	case !c.claim.IsPiece() && l.independent >= b.Places:
		return awaitPlace
	}
	return admitNow
}

// proofFor is how many blocks show that a claim is in earnest: more for a larger one.
func proofFor(c transfer.Claim) int64 {
	if c.Blocks <= smallClaim {
		return 0
	}
	return int64(min(c.Blocks/smallClaim+1, transfer.ProvenBlocks))
}

func isProven(c transfer.Claim, blocksHeard int64) bool { return blocksHeard >= proofFor(c) }

// checkLimits refuses by its claim what would be refused later anyway. A piece
// counts together with the bytes of its pipe so far.
func checkLimits(c transfer.Claim, bytesBefore int64, l limits.Limits) error {
	if c.Blocks > inputset.MaxBlocks {
		return fmt.Errorf("it claims %d blocks, and the limit is %d", c.Blocks, uint64(inputset.MaxBlocks))
	}
	return l.Check(int64(min(c.Files, math.MaxInt64)), bytesBefore+claimedBytes(c))
}

// mostClaimed is more bytes than any disk has, and leaves room for a sum.
const mostClaimed = math.MaxInt64 / 4

func claimedBytes(c transfer.Claim) int64 { return int64(min(c.Bytes, mostClaimed)) }
