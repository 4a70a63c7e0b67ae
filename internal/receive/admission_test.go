package receive

import (
	"errors"
	"math"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

func claimOf(a body.Announcement) transfer.Claim { return transfer.Claim{Announcement: a} }

func TestAdmission(t *testing.T) {
	small := claimOf(body.Announcement{Blocks: smallClaim})
	large := claimOf(body.Announcement{Blocks: 100_000})
	huge := claimOf(body.Announcement{Blocks: 1 << 30})
	piece := claimOf(body.Announcement{Run: 7, Piece: body.MorePieces})
	for name, c := range map[string]struct {
		candidate candidate
		load      load
		want      decision
	}{
		"a small claim beside doubtful ones": {candidate{claim: small}, load{unproven: mostUnproven}, admitNow},
		"a large claim alone":                {candidate{claim: large}, load{}, admitNow},
		"a large claim beside doubtful ones": {candidate{claim: large}, load{unproven: mostUnproven}, awaitProof},
		"the same with blocks":               {candidate{claim: large, blocksHeard: 64}, load{unproven: mostUnproven}, admitNow},
		"a huge claim alone":                 {candidate{claim: huge, blocksHeard: 63}, load{}, awaitProof},
		"a top-up of a huge one":             {candidate{claim: huge, isStaged: true}, load{}, admitNow},
		"the last place":                     {candidate{claim: small}, load{independent: mostPlaces - 1}, admitNow},
		"no place":                           {candidate{claim: small}, load{independent: mostPlaces}, awaitPlace},
		"beside many that are whole":         {candidate{claim: small}, load{delivering: maxDelivering - 1}, admitNow},
		"beside too many that are whole":     {candidate{claim: small}, load{delivering: maxDelivering}, awaitPlace},
		"a piece, when others have no place": {candidate{claim: piece}, load{independent: mostPlaces, pieces: map[uint64]int{8: placesForPipe}}, admitNow},
		"a piece too many":                   {candidate{claim: piece}, load{pieces: map[uint64]int{7: placesForPipe}}, awaitPlace},
	} {
		if got := admit(c.candidate, c.load, NewBudget(512<<20, 4096)); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestAbsurdSizesDoNotOverflowTheLimit(t *testing.T) {
	absurd := claimOf(body.Announcement{Bytes: math.MaxUint64})
	if checkLimits(absurd, 2*mostClaimed, limits.Limits{Bytes: 1000}) == nil {
		t.Error("it passed")
	}
}

func TestBudgetAddsUp(t *testing.T) {
	const shortBuffers = (mostPlaces + maxPipes*placesForPipe + mostUnparked) * 2 * shortWrite
	for _, memory := range []int64{64 << 20, 512 << 20, 64 << 30} {
		b := NewBudget(memory, 4096)
		if sum := b.Queue + b.Solving + b.Writes + b.InMemory + b.Unpacked + b.Orphans + b.Sealed + b.Claims + shortBuffers; sum > memory {
			t.Errorf("the parts of %d bytes add up to %d", memory, sum)
		}
	}
}

func TestPlacesFitTheDescriptors(t *testing.T) {
	for _, descriptors := range []int{64, 256, 1024} {
		if b := NewBudget(512<<20, descriptors); b.Places < 1 || 5*(b.Places+b.Unparked) > descriptors {
			t.Errorf("%d descriptors give %+v", descriptors, b)
		}
	}
}

func TestTallyKeepsTheWorstFailureUntilItIsMadeGood(t *testing.T) {
	cause := errors.New("cause")
	var outcomes tally
	outcomes.addFailure(packetio.SetID{1}, incompleteError("short"))
	outcomes.addFailure(packetio.SetID{2}, refusedError(cause))
	if err := outcomes.worst(); !errors.Is(err, report.ErrRefused) || !errors.Is(err, cause) {
		t.Errorf("with both: %v", err)
	}
	outcomes.addComplete(packetio.SetID{2})
	if err := outcomes.worst(); !errors.Is(err, report.ErrIncomplete) {
		t.Errorf("with one: %v", err)
	}
	outcomes.addComplete(packetio.SetID{1})
	if err := outcomes.worst(); err != nil {
		t.Errorf("with none: %v", err)
	}

	for i := range maxFailures {
		outcomes.addFailure(packetio.SetID{byte(i), byte(i >> 8)}, incompleteError("short"))
	}
	outcomes.addFailure(packetio.SetID{7: 1}, refusedError(cause))
	if err := outcomes.worst(); !errors.Is(err, cause) {
		t.Errorf("beyond the limit: %v", err)
	}
}
