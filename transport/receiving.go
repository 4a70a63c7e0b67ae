package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/open"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/receive"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/signing"
)

// A receiving is one call of a Receiver, whose link and store are open.
type receiving struct {
	listener open.Listener
	settings receive.Settings
	parts    receive.Parts
	emit     func(Event)
	// close takes the call's result, and may add to it. The link is not its to close.
	close func(error) error
}

func (r *Receiver) receive(ctx context.Context, world surroundings, at Endpoint) error {
	opened, err := r.listen(ctx, world, at)
	if err != nil {
		return err
	}
	return opened.run(ctx)
}

// listen wires up package receive from the Receiver's fields.
func (r *Receiver) listen(ctx context.Context, world surroundings, at Endpoint) (*receiving, error) {
	if err := invalid(r.check(), at.link.Check(), r.checkKeys(at), r.checkTarget(at)); err != nil {
		return nil, err
	}
	secret, err := seal.NewSecret(r.Secret)
	if err != nil {
		return nil, invalid(err)
	}
	emit, release := serialize(&r.OnEvent)
	settings := r.settings(at)
	listener, err := open.Listen(ctx, at.link, r.listenOptions(secret, settings.Budget, emit))
	if err != nil {
		release()
		return nil, err
	}
	history := new(signing.History)
	unpacked := scratch.NewAllowance(settings.Budget.Unpacked)
	store, err := r.openStore(history, unpacked, publishing(emit))
	if err != nil {
		defer release()
		return nil, errors.Join(err, listener.Link.Close())
	}
	settings.Site.Dir = store.staging
	settings.Site.Overflow = store.overflow
	if world.wrapOutput != nil {
		store.output = world.wrapOutput(store.output)
	}

	parts := receive.Parts{
		Link:      listener.Link,
		Traits:    listener.Traits,
		Rejoiner:  listener.Rejoiner,
		Inspector: listener.Inspector,
		Output:    store.output,
		Unpacked:  unpacked,
		Mirrors:   r.mirrors(history, publishing(emit)),
		Saver:     r.saver(settings.Budget, history, publishing(emit)),
		Emit:      publishing(emit),
		Random:    world.random,
	}
	if r.OnMessage != nil {
		parts.OnMessage = func(m sink.Message) error { return r.OnMessage(Message(m)) }
	}
	if r.Accept != nil {
		parts.Accept = func(c transfer.Claim) error { return r.Accept(offerOf(c)) }
	}
	closeAll := func(result error) error {
		defer release()
		return store.close(result)
	}
	return &receiving{listener: listener, settings: settings, parts: parts, emit: emit, close: closeAll}, nil
}

func offerOf(c transfer.Claim) Offer {
	if c.IsPiece() {
		return Offer{Set: report.PipeID(c.Run), Name: c.Label, Pipe: !c.IsFeed(), Feed: c.IsFeed()}
	}
	return Offer{Set: c.Packet.Set(), Name: c.Label, Files: int64(min(c.Files, math.MaxInt64)), Bytes: int64(min(c.Bytes, math.MaxInt64))}
}

func (r *receiving) run(ctx context.Context) (err error) {
	defer func() { err = r.close(err) }()
	listening := Listening{URL: r.listener.URL, Interface: r.listener.Interface, Key: r.listener.Key}
	r.emit(listening)
	if r.listener.Warning != "" {
		r.emit(Warning{Message: r.listener.Warning})
	}
	err = receive.Run(ctx, r.settings, r.parts)
	if silence, ok := errors.AsType[receive.SilenceError](err); ok {
		return &SilenceError{
			Listening: listening,
			Multicast: r.listener.Rejoiner != nil,
			After:     silence.After,
			Datagrams: silence.Datagrams,
			Obstacle:  silence.Obstacle,
		}
	}
	if broken, ok := errors.AsType[receive.LinkError](err); ok {
		return link.Mark(fmt.Errorf("cannot read from %s: %w", r.listener.URL, broken.Err), ErrLink)
	}
	return err
}

func (r *Receiver) settings(at Endpoint) receive.Settings {
	secure := at.link.Traits().Secure
	s := receive.Settings{
		Site:        transfer.Site{Limits: limits.Limits{Bytes: r.MaxSize, Files: r.MaxFiles}},
		Lasting:     r.Out != "" || r.Save != "",
		KeepPartial: r.KeepPartial,
		Since:       time.Now(),
		Name:        r.Name,
		Once:        r.once(),
		Timeout:     r.Timeout,
		Answers:     r.Feedback || secure,
		Place:       r.place(),
		Budget:      receive.NewBudget(limits.Memory(r.Memory), safefs.DescriptorLimit()),
	}
	switch {
	case r.Image != "":
		s.Budget = s.Budget.WithoutDisk()
	case r.OnFile != nil || r.OnMessage != nil:
		s.Budget = s.Budget.MostlyInMemory()
	}
	s.Site.Memory = scratch.NewAllowance(s.Budget.InMemory)
	s.Site.Sums = scratch.NewAllowance(s.Budget.Sums())
	s.Site.Include = r.include()
	s.Site.SaveDir = r.Save
	s.Site.SavesData = r.SaveData || r.Out == ""
	s.Site.OnlySaves = r.Save != "" && r.Out == ""
	if !secure && len(r.Trust) > 0 { // a secure link has checked the keys itself
		s.Site.Signers = r.Trust
	}
	return s
}

// place is the same for one directory on one machine.
func (r *Receiver) place() uint64 {
	host, _ := os.Hostname() // without it, the address still tells machines apart
	dir, _ := filepath.Abs(cmp.Or(r.Out, r.Save, r.Image))
	hash := fnv.New32a()
	fmt.Fprint(hash, host, "\x00", dir)
	return uint64(hash.Sum32())
}

func (r *Receiver) listenOptions(secret seal.Secret, budget receive.Budget, emit func(Event)) open.ListenOptions {
	o := open.ListenOptions{
		Interface: r.Interface,
		Trust:     r.trust(),
		Patience:  r.Timeout,
		OnUntrusted: func(peer net.Addr, key string) {
			message := fmt.Sprintf("the sender at %v has the key %s, which is not trusted here", peer, key)
			emit(Refused{Key: key, Message: message, Err: ErrUntrusted})
		},
		Sealing: seal.ReceiveOptions{
			Secret: secret,
			Memory: budget.Sealed,
			OnDrop: func(err seal.DropError) { emit(Warning{Message: err.Error(), Err: err}) },
		},
	}
	if r.Identity != nil {
		o.Sealing.Key = r.Identity.Decrypter()
	}
	return o
}
