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
}

// Sent reports that a transfer has left for a destination.
type Sent struct {
	To        string
	Set       packetio.SetID
	Datagrams int64
	WireBytes int64
	Duration  time.Duration
	Receivers []Peer
}

// A Peer is a receiver that answered.
type Peer struct {
	Address   string
	Confirmed bool
	Refusal   string
}

func (Plan) event() {}
func (Sent) event() {}
