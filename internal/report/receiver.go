package report

import (
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// File reports that a file is in place, whole and verified.
type File struct {
	Set    packetio.SetID
	Path   string
	Bytes  int64
	Hash   string
	Signer string
}

// Saved reports that a transfer was written as .par3 files.
type Saved struct {
	Set  packetio.SetID
	Path string
}

// Mirrored reports that an update is in place.
type Mirrored struct {
	Set              packetio.SetID
	Name, Version    string
	Written, Deleted int64
}

// Behind reports an update that does not fit the tree.
type Behind struct {
	Set                    packetio.SetID
	Name, Version, Message string
}

// Complete is the outcome of a transfer that is whole.
type Complete struct {
	Set            packetio.SetID
	Name           string
	Files, Bytes   int64
	Blocks         int64
	BlocksRepaired int64
	Losses         Losses
	Margin         float64
	Executables    int64
	Hash, Signer   string
	Feed           bool
	Messages       int64
}

// Incomplete is the outcome of a transfer that ended short.
type Incomplete struct {
	Set                     packetio.SetID
	Name                    string
	Creator                 string
	Blocks                  int64
	BlocksMissing           int64
	TopUp                   float64
	IndexMissing            bool
	Missing                 []string
	Staging                 string
	Losses                  Losses
	Ticket                  string
	CutOff                  string
	Bytes                   int64
	Outage                  time.Duration
	OutageLosses            int64
	Bundled, Mirror, Behind bool
	Image                   bool
	Feed                    bool
	Messages                int64
}

// Refused is the outcome of a transfer that was not taken, in whole or in part.
type Refused struct {
	Set     packetio.SetID
	Key     string
	Message string
	Err     error
}

// Missed is the outcome of transfers of a series of which nothing came.
type Missed struct {
	Name      string
	Transfers int64
	Message   string
	Files     *MissedFiles
	Messages  int64
}

// MissedFiles is what a sender has said of the transfers that were missed.
type MissedFiles struct {
	Paths   []string
	Count   int64
	Partial bool
}

// Losses counts a transfer's datagrams.
type Losses struct {
	Datagrams  int64
	LinkLosses int64
	LocalDrops int64
}

// Share is the share of the datagrams that was missed, wherever that happened.
func (l Losses) Share() float64 {
	return float64(l.LinkLosses+l.LocalDrops) / float64(max(l.Datagrams, 1))
}

// Plus returns the sum of two counts.
func (l Losses) Plus(other Losses) Losses {
	return Losses{
		Datagrams:  l.Datagrams + other.Datagrams,
		LinkLosses: l.LinkLosses + other.LinkLosses,
		LocalDrops: l.LocalDrops + other.LocalDrops,
	}
}

func (File) event()       {}
func (Saved) event()      {}
func (Mirrored) event()   {}
func (Behind) event()     {}
func (Complete) event()   {}
func (Incomplete) event() {}
func (Refused) event()    {}
func (Missed) event()     {}
