package transport

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/internal/plan"
)

// A route is one destination of a transfer, with its link and its plan.
type route struct {
	*outgoing
	to     Endpoint
	out    link.Sender
	quic   *quic.Sender // out, if it is one
	socket *udp.Sender  // beneath QUIC, if we opened it
	vitals vitals
	plan   *plan.Plan
}

func (r *route) dial(ctx context.Context) error {
	conn, peer, mtu := r.to.conn, r.to.peer, cmp.Or(r.MTU, link.DefaultMTU)
	switch {
	case r.to.file != "":
		r.out = file.NewSender(r.to.file, mtu)
	case r.to.udp == nil: // for the zero Endpoint, this link only states its sizes
		r.out = packetconn.NewSender(conn, peer, mtu)
	default:
		socket, err := udp.Dial(ctx, *r.to.udp, udp.SendOptions{Interface: r.Interface, MTU: r.MTU, TTL: r.TTL, Unicast: r.to.quic})
		if err != nil {
			return err
		}
		if r.out = socket; r.to.quic {
			r.socket = socket
			conn, peer = socket.Conn()
		}
	}

	damage, _ := impair.Parse(r.Impair) // Sender.check has seen it
	if !r.to.quic {
		if r.Impair != "" {
			r.out = impair.Wrap(r.out, damage)
		}
		return nil
	}
	if r.Impair != "" {
		conn = impair.WrapConn(conn, peer, damage)
	}
	out, err := quic.NewSender(ctx, conn, peer, quic.SendOptions{
		Trust: r.trust(), MTU: r.MTU, Patience: r.patience(), OnWarning: func(message string) { r.emit(Warning{message}) },
	})
	if err != nil {
		return errors.Join(err, r.out.Close())
	}
	r.out, r.quic = out, out
	return nil
}

// close may be called again.
func (r *route) close() (err error) {
	if r.out != nil {
		err = r.out.Close()
	}
	if r.socket != nil {
		err = errors.Join(err, r.socket.Close())
	}
	r.out, r.socket = nil, nil
	return err
}

func (r *route) makeVitals() {
	count, bytes := r.source.Tree.Totals()
	a := body.Announcement{Run: rand.Uint64(), Label: r.label, Bytes: uint64(bytes), Files: uint64(count), Blocks: uint64(r.set.Blocks)}
	if r.asks(r.to) {
		a.Question.Patience = r.patience()
	}
	if r.asks(r.to) && !r.to.quic { // about one answer a millisecond, at the most
		a.Question.Window = time.Duration(min(r.Confirm, 2000)) * time.Millisecond
	}
	r.vitals = vitals{set: r.set, limit: r.out.MaxDatagram(), lead: r.set.Lead(), announcement: a}
}

// makePlan takes packets as large as those that the index will add to the vital ones.
func (r *route) makePlan(indexVitals []byte) (err error) {
	with := r.vitals
	if with.index = indexVitals; r.indexBlocks > 0 {
		with.limit -= 4 // what a larger index may add to its matrix packet
	}
	goal := r.goal(r.to)
	if goal.Outage > 0 && math.IsInf(goal.Rate, 1) {
		r.emit(Warning{"without a rate, an outage has no known size: the plan allows for 1% of the send instead"})
	}
	r.plan, err = plan.Make(plan.Totals{
		Shape: r.set.Shape, BlockSize: r.set.BlockSize, IndexBlocks: r.indexBlocks,
		VitalDatagrams: len(with.datagrams()), VitalBytes: len(with.packets()), Overhead: r.out.Overhead(),
	}, goal)
	if err == nil {
		r.vitals.announcement.Recovery = uint64(r.plan.RecoveryBlocks())
	}
	return err
}

func (r *route) plannedRows(stream plan.Stream) int64 {
	if stream == plan.Index {
		return r.plan.IndexRows
	}
	return r.plan.Rows
}

func (r *route) summary() Plan {
	p, a := r.plan, r.vitals.announcement
	return Plan{
		To: r.to.String(), Name: a.Label, Files: int64(a.Files), Bytes: int64(a.Bytes), BlockSize: p.BlockSize, Blocks: p.Shape.Blocks,
		RecoveryBlocks: p.RecoveryBlocks(), Datagrams: p.Datagrams(), WireBytes: p.WireBytes(), Duration: p.Duration(),
		SurvivesLoss: p.Loss, SurvivesOutage: p.Outage,
	}
}
