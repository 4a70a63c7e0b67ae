package report

import (
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// A Plan says what a send costs and survives.
type Plan struct {
	To             string
	Name           string
	Files, Bytes   int64
	BlockSize      int
	Blocks         int64
	RecoveryBlocks int64
	Datagrams      int64
	WireBytes      int64
	Duration       time.Duration
	SurvivesLoss   float64
	SurvivesOutage time.Duration
	Rounds         int
	Pipe           bool
	Interface      string
	FindsRate      bool
	Bundled        bool
	Version, Since string
	Deleted        int64
	Image          bool
	Feed           bool
}

// Sent reports that a transfer has left for a destination.
type Sent struct {
	To        string
	Set       packetio.SetID
	Datagrams int64
	WireBytes int64
	Duration  time.Duration
	Receivers []Peer
	Rate      float64
}

// Add counts a further part of the same send.
func (s *Sent) Add(part Sent) {
	s.Rate = meanRate(*s, part)
	s.Datagrams += part.Datagrams
	s.WireBytes += part.WireBytes
	s.Receivers = part.Receivers
}

// meanRate returns the rate of two parts together. One that is too short to tell has the other's.
func meanRate(a, b Sent) float64 {
	if a.Rate == 0 || b.Rate == 0 {
		return max(a.Rate, b.Rate)
	}
	return float64(a.WireBytes+b.WireBytes) / (float64(a.WireBytes)/a.Rate + float64(b.WireBytes)/b.Rate)
}

// SentFile reports that a file has left for a destination.
type SentFile struct {
	To    string
	Set   packetio.SetID
	Path  string
	Bytes int64
	Hash  string
}

// A Peer is a receiver that answered.
type Peer struct {
	Address   string
	Confirmed bool
	Refusal   string
}

// A PeerStatus says how a receiver that answers is getting on.
type PeerStatus struct {
	To              string
	Set             packetio.SetID
	Address         string
	Place           uint64
	State, Previous PeerState
	Reason          string
	Done, Loss      float64
	SetsPace        bool
	Rate            float64
}

// A PeerState is what a receiver is doing.
type PeerState string

// Package transport says what these mean.
const (
	PeerReceiving   PeerState = "receiving"
	PeerSlow        PeerState = "slow"
	PeerSilent      PeerState = "silent"
	PeerVerifying   PeerState = "verifying"
	PeerConfirmed   PeerState = "confirmed"
	PeerRefused     PeerState = "refused"
	PeerLeftBehind  PeerState = "left_behind"
	PeerUnconfirmed PeerState = "unconfirmed"
)

func (Plan) event()       {}
func (Sent) event()       {}
func (SentFile) event()   {}
func (PeerStatus) event() {}

// Dropped reports messages of a feed that will not leave.
type Dropped struct {
	To       string
	Messages int64
	Reason   DropReason
	Message  string
}

// A DropReason says why.
type DropReason string

// The reasons.
const (
	TooLong DropReason = "too_long"
	TooFast DropReason = "too_fast"
	Unsent  DropReason = "unsent"
)

func (Dropped) event() {}
