package receive

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

const (
	// idlePackets stands for idleAfter on a link that has no clock.
	idlePackets = 4096
	// pressingShare is the share of the orphans' room from which a transfer that waits is soon to lose blocks.
	pressingShare = 0.25
)

// decide asks admit about a claimed transfer.
func (l *loop) decide(t *transfer.Transfer, now load) decision {
	return admit(candidate{claim: t.Claim(), blocksHeard: t.BlocksHeard(), isStaged: t.WasStaged}, now, l.settings.Budget)
}

// offerPlace admits a claimed transfer, if it may be.
func (l *loop) offerPlace(t *transfer.Transfer) {
	verdict := l.decide(t, l.roster.load())
	if verdict == awaitPlace {
		l.finishSolvable() // those need their places no more
		if l.parts.Traits.Waits && t.State() == transfer.Claimed {
			l.takeIdlePlace(t)
		}
		if t.State() != transfer.Claimed {
			return
		}
		verdict = l.decide(t, l.roster.load())
	}
	if verdict == admitNow {
		l.givePlace(t)
	}
}

func (l *loop) givePlace(t *transfer.Transfer) {
	c := transfer.NewCollection(l.settings.Site, t.Claim(), l.roster.writeBuffer(l.settings.Budget))
	l.roster.move(t, func() { t.Admit(c) })
	l.replayOrphansOf(t)
}

// waitingForPlace lists the claimed transfers that lack only a place, those that have brought most first.
func (l *loop) waitingForPlace() []*transfer.Transfer {
	waiting := slices.DeleteFunc(slices.Clone(l.roster.claimed), func(t *transfer.Transfer) bool { return !isEarnest(t) })
	slices.SortStableFunc(waiting, func(a, b *transfer.Transfer) int { return byBlocksHeard(b, a) })
	return waiting
}

func byBlocksHeard(a, b *transfer.Transfer) int { return cmp.Compare(a.BlocksHeard(), b.BlocksHeard()) }

func isEarnest(t *transfer.Transfer) bool { return t.WasStaged || isProven(t.Claim(), t.BlocksHeard()) }

// givePlaces admits those that wait, if places have been given up since it last ran.
func (l *loop) givePlaces(ctx context.Context) {
	for l.roster.hasMadeRoom {
		l.roster.hasMadeRoom = false
		now := l.roster.load()
		for _, t := range l.waitingForPlace() {
			if t.State() != transfer.Claimed || l.decide(t, now) != admitNow {
				continue
			}
			l.givePlace(t)
			l.replay(ctx)
			now = l.roster.load()
		}
		l.finishSolvable()
	}
}

// takeIdlePlaces ends transfers that have fallen silent, as far as others wait for their places.
func (l *loop) takeIdlePlaces(ctx context.Context) {
	for _, t := range l.waitingForPlace() {
		if t.State() != transfer.Claimed || t.Claim().IsPiece() {
			continue
		}
		if l.roster.load().independent >= l.settings.Budget.Places && !l.takeIdlePlace(t) {
			return
		}
		l.offerPlace(t)
		l.replay(ctx)
	}
}

// takeIdlePlace ends the transfer that has brought least, of those that must yield
// to a newcomer. It reports whether there was one.
func (l *loop) takeIdlePlace(newcomer *transfer.Transfer) (found bool) {
	idle := slices.DeleteFunc(slices.Clone(l.roster.collecting), func(t *transfer.Transfer) bool { return !l.mustYield(t, newcomer) })
	if len(idle) == 0 {
		return false
	}
	l.giveUp(slices.MinFunc(idle, byBlocksHeard))
	return true
}

func (l *loop) mustYield(holder, newcomer *transfer.Transfer) bool {
	hasEnded := l.parts.Traits.Waits && holder.AllHaveEnded()
	hasMoreToShow := newcomer.BlocksHeard() > 0 || newcomer.Claim().Blocks == 0
	isPressed := newcomer.BlocksHeard() >= transfer.ProvenBlocks && l.orphans.Share(newcomer.ID) >= pressingShare
	switch {
	case holder.Claim().IsPiece() || newcomer.Claim().IsPiece(): // pipes have places of their own
		return false
	case hasEnded || l.isIdle(holder.Heard()):
		return true
	case hasMoreToShow && l.isIdle(holder.Fed()):
		return true
	}
	return isPressed && holder.BlocksHeard() < transfer.ProvenBlocks
}

func (l *loop) isIdle(heard transfer.Moment) bool {
	if l.parts.Traits.Waits {
		return l.now.Serial-heard.Serial >= idlePackets
	}
	return l.now.Time.Sub(heard.Time) >= idleAfter
}

// giveUp ends a collecting transfer early. What it has is delivered and kept, unless that is next to nothing.
func (l *loop) giveUp(t *transfer.Transfer) {
	if !t.Collection().IsMostlyClaim() {
		l.finish(t, true)
		return
	}
	l.end(t, shortfall(t.Collection().Incomplete(), transfer.KeepNothing))
}

// shedClaims keeps within its budget the memory that transfers take on their word
// alone. A single one may go beyond it.
func (l *loop) shedClaims() {
	byWeight := func(a, b *transfer.Transfer) int { return cmp.Compare(a.Weight(), b.Weight()) }
	for len(l.roster.collecting) > 1 {
		var weight int64
		for _, t := range l.roster.collecting {
			weight += t.Weight()
		}
		if weight <= l.settings.Budget.Claims {
			return
		}
		l.giveUp(slices.MaxFunc(l.roster.collecting, byWeight))
	}
}

// boundClaims refuses a newcomer that has to wait and could never be staged, and
// keeps the number of those that wait within its limit.
func (l *loop) boundClaims(newcomer *transfer.Transfer) {
	if !isEarnest(newcomer) {
		if err := l.settings.Site.CheckRoom(claimedBytes(newcomer.Claim())); err != nil {
			l.refuse(newcomer, err)
			return
		}
	}
	if len(l.roster.claimed) > maxClaimed {
		l.dropClaim(slices.MinFunc(l.roster.claimed, byBlocksHeard))
	}
}

// dropClaim ends a transfer that never had a place.
func (l *loop) dropClaim(t *transfer.Transfer) {
	claim := t.Claim()
	if !isEarnest(t) {
		l.end(t, shortfall(claim.Incomplete(), transfer.KeepNothing))
		return
	}
	message := fmt.Sprintf("%q found no place: too many transfers were under way", claim.Label)
	l.end(t, ending{
		outcome: report.Missed{Name: claim.Label, Transfers: 1, Message: message},
		failure: fmt.Errorf("%w: %s", report.ErrIncomplete, message),
	})
}
