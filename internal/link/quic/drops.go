package quic

import (
	"context"
	"sync/atomic"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/qlog"
	"github.com/quic-go/quic-go/qlogwriter"
)

// A dropCounter counts what quic-go throws away because its queues are full. It
// tells of that only in its log, so this is a log that keeps nothing else.
type dropCounter struct{ dropped atomic.Uint64 }

func (c *dropCounter) trace(context.Context, bool, quic.ConnectionID) qlogwriter.Trace { return c }

func (c *dropCounter) AddProducer() qlogwriter.Recorder { return c }
func (c *dropCounter) Close() error                     { return nil }

func (c *dropCounter) RecordEvent(e qlogwriter.Event) {
	switch e := e.(type) {
	case qlog.DatagramDropped:
		if e.Direction == qlog.DirectionReceiving {
			c.dropped.Add(1)
		}
	case qlog.PacketDropped:
		if e.Trigger == qlog.PacketDropDOSPrevention {
			c.dropped.Add(1)
		}
	}
}
