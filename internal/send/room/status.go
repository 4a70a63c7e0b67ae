package room

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
)

// status returns the event for a member that has just been updated.
func (r *Room) status(m *member, s confirm.Standing, v View) report.PeerStatus {
	status := report.PeerStatus{
		To:       r.to,
		Set:      r.transfer.Set,
		Address:  s.Address,
		Place:    s.Place,
		Previous: m.told.State,
		Done:     r.done(m),
		Loss:     m.lossShare(),
	}
	status.State, status.Reason = r.state(m, s, v)
	if v.Leader != 0 && v.Leader == s.Latest.Receiver && status.State == report.PeerReceiving {
		status.SetsPace = true
		status.Rate = v.Rate
	}
	return status
}

// done returns a member's share of the transfer, or of what there has been of a pipe.
func (r *Room) done(m *member) float64 {
	all := r.bytesBefore + r.transfer.Bytes
	if all == 0 {
		return m.share
	}
	return min((m.bytesBefore+m.share*float64(r.transfer.Bytes))/float64(all), 1)
}

func (r *Room) state(m *member, s confirm.Standing, v View) (state report.PeerState, reason string) {
	goesOn := r.transfer.Piece == body.MorePieces
	switch {
	case s.Refusal != "":
		return report.PeerRefused, s.Refusal
	case s.Confirmed && goesOn:
		return report.PeerReceiving, ""
	case s.Confirmed:
		return report.PeerConfirmed, ""
	case s.LeftBehind != "":
		return report.PeerLeftBehind, s.LeftBehind
	case v.HasEnded && !goesOn && !r.transfer.IsBatch:
		return report.PeerUnconfirmed, ""
	case m.isSilent:
		return report.PeerSilent, ""
	case v.isSlow(s):
		return report.PeerSlow, ""
	case s.Latest.Status == body.Busy && !goesOn:
		return report.PeerVerifying, ""
	}
	return report.PeerReceiving, ""
}

func (v View) isSlow(s confirm.Standing) bool {
	return v.IsPassedOver != nil && v.IsPassedOver(s.Latest.Receiver)
}

// isNews reports whether a status cannot wait for the next round. That a receiver takes up
// the next batch can, so a stream of small batches that all confirm makes no news at all.
func isNews(told, status report.PeerStatus) bool {
	if status.State == told.State {
		return false
	}
	wasWell := isAtWork(told.State) || told.State == report.PeerConfirmed
	return !wasWell || !isAtWork(status.State)
}

// isWorthRepeating reports whether a status belongs in a round. A last word is said once.
func isWorthRepeating(told, status report.PeerStatus) bool {
	if status.State == report.PeerConfirmed {
		return status.Set != told.Set
	}
	return isAtWork(status.State) || status.State == report.PeerSlow
}

func isAtWork(state report.PeerState) bool {
	return state == report.PeerReceiving || state == report.PeerVerifying
}
