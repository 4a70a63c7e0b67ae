// Package report is what the sending and the receiving side tell their caller.
//
// Package transport declares and documents the public events. It imports both
// sides, so they cannot import it: they emit the twins here, which transport
// converts. A conversion compiles only while the fields agree.
package report

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// An Event is one of this package's struct types.
type Event interface{ event() }

// An Emitter takes events. Any goroutine may call it, and is held up while it runs.
type Emitter func(Event)

// ProgressInterval is the time between two Progress events of a transfer.
const ProgressInterval = 100 * time.Millisecond

// The ways in which transfers fail. Package transport exports them.
var (
	ErrIncomplete  = errors.New("a transfer is incomplete")
	ErrRefused     = errors.New("a transfer, or a part of it, was refused")
	ErrUnconfirmed = errors.New("the transfer was not confirmed")
	ErrDeclined    = errors.New("it was declined")
	ErrTooFast     = errors.New("the input is faster than the link")
)

// ErrUnanswered is the cause of a warning that no receiver answers.
var ErrUnanswered = errors.New("no receiver answers")

// PipeID stands for a pipe in events, as a set's ID does for a transfer.
func PipeID(run uint64) packetio.SetID {
	var id packetio.SetID
	binary.BigEndian.PutUint64(id[:], run)
	return id
}

// Progress comes several times a second while a transfer is under way.
type Progress struct {
	To          string
	Set         packetio.SetID
	Name        string
	Done, Total int64
	Loss        float64
	Left        time.Duration
}

// LinkDown reports a link that has stopped working.
type LinkDown struct{ Message string }

// LinkUp reports the end of a LinkDown.
type LinkUp struct{ Message string }

// Warning reports something that did not stop the work.
type Warning struct {
	Message string
	Err     error
}

// Warn returns the Warning for an error.
func Warn(err error) Warning { return Warning{Message: err.Error(), Err: err} }

func (Progress) event() {}
func (LinkDown) event() {}
func (LinkUp) event()   {}
func (Warning) event()  {}
