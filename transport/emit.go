package transport

import (
	"fmt"
	"sync"

	"github.com/par3cast/par3cast/internal/report"
)

// A turnstile lets one event through at a time.
type turnstile struct {
	turn  chan struct{} // holds a token during a call; a wait for it lets virtual time go on
	users int           // guarded by the lock of turnstiles
}

// turnstiles has one for each callback in use, by the address of its OnEvent
// field. Senders and Receivers are copied freely, so they cannot hold a lock.
var turnstiles = struct {
	sync.Mutex
	byField map[*func(Event)]*turnstile
}{byField: map[*func(Event)]*turnstile{}}

// serialize returns a function that calls an OnEvent field, which may be nil, with
// one event at a time. That holds across all the calls of one Sender or Receiver.
// Call release when the last event has been emitted.
func serialize(field *func(Event)) (emit func(Event), release func()) {
	onEvent := *field
	if onEvent == nil {
		return func(Event) {}, func() {}
	}

	turnstiles.Lock()
	defer turnstiles.Unlock()
	gate := turnstiles.byField[field]
	if gate == nil {
		gate = &turnstile{turn: make(chan struct{}, 1)}
		turnstiles.byField[field] = gate
	}
	gate.users++

	emit = func(e Event) {
		gate.turn <- struct{}{}
		defer func() { <-gate.turn }()
		onEvent(e)
	}
	release = func() {
		turnstiles.Lock()
		defer turnstiles.Unlock()
		gate.users--
		if gate.users == 0 {
			delete(turnstiles.byField, field)
		}
	}
	return emit, release
}

// publishing returns an emitter that hands on the public twin of each event.
func publishing(emit func(Event)) report.Emitter {
	return func(e report.Event) { emit(publicEvent(e)) }
}

func publicEvent(e report.Event) Event {
	switch e := e.(type) {
	case report.Plan:
		return Plan(e)
	case report.Sent:
		return publicSent(e)
	case report.SentFile:
		return SentFile(e)
	case report.PeerStatus:
		return publicPeerStatus(e)
	case report.File:
		return File(e)
	case report.Saved:
		return Saved(e)
	case report.Mirrored:
		return Mirrored(e)
	case report.Behind:
		return Behind(e)
	case report.Complete:
		return publicComplete(e)
	case report.Incomplete:
		return publicIncomplete(e)
	case report.Refused:
		return Refused(e)
	case report.Missed:
		return Missed{Name: e.Name, Transfers: e.Transfers, Message: e.Message, Files: (*MissedFiles)(e.Files), Messages: e.Messages}
	case report.Dropped:
		return Dropped{To: e.To, Messages: e.Messages, Reason: DropReason(e.Reason), Message: e.Message}
	case report.LinkDown:
		return LinkDown(e)
	case report.LinkUp:
		return LinkUp(e)
	case report.Warning:
		return Warning(e)
	case report.Progress:
		return Progress(e)
	}
	panic(fmt.Sprintf("the event %T has no public twin", e))
}

func publicSent(e report.Sent) Sent {
	sent := Sent{To: e.To, Set: e.Set, Datagrams: e.Datagrams, WireBytes: e.WireBytes, Duration: e.Duration, Rate: e.Rate}
	for _, peer := range e.Receivers {
		sent.Receivers = append(sent.Receivers, Peer(peer))
	}
	return sent
}

func publicPeerStatus(e report.PeerStatus) PeerStatus {
	return PeerStatus{
		To:       e.To,
		Set:      e.Set,
		Address:  e.Address,
		Place:    e.Place,
		State:    PeerState(e.State),
		Previous: PeerState(e.Previous),
		Reason:   e.Reason,
		Done:     e.Done,
		Loss:     e.Loss,
		SetsPace: e.SetsPace,
		Rate:     e.Rate,
	}
}

func publicComplete(e report.Complete) Complete {
	return Complete{
		Set:            e.Set,
		Name:           e.Name,
		Files:          e.Files,
		Bytes:          e.Bytes,
		Blocks:         e.Blocks,
		BlocksRepaired: e.BlocksRepaired,
		Losses:         Losses(e.Losses),
		Margin:         e.Margin,
		Executables:    e.Executables,
		Hash:           e.Hash,
		Signer:         e.Signer,
		Feed:           e.Feed,
		Messages:       e.Messages,
	}
}

func publicIncomplete(e report.Incomplete) Incomplete {
	return Incomplete{
		Set:           e.Set,
		Name:          e.Name,
		Creator:       e.Creator,
		Blocks:        e.Blocks,
		BlocksMissing: e.BlocksMissing,
		TopUp:         e.TopUp,
		IndexMissing:  e.IndexMissing,
		Missing:       e.Missing,
		Staging:       e.Staging,
		Losses:        Losses(e.Losses),
		Ticket:        e.Ticket,
		CutOff:        e.CutOff,
		Bytes:         e.Bytes,
		Outage:        e.Outage,
		OutageLosses:  e.OutageLosses,
		Bundled:       e.Bundled,
		Mirror:        e.Mirror,
		Image:         e.Image,
		Behind:        e.Behind,
		Feed:          e.Feed,
		Messages:      e.Messages,
	}
}
