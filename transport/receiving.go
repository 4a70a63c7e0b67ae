package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"net"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link/open"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/receive"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/signing"
)

// receive wires up package receive from the Receiver's fields.
func (r *Receiver) receive(ctx context.Context, world surroundings, at Endpoint) (err error) {
	if err := invalid(r.check(), at.link.Check(), r.checkKeys(at), r.checkTarget(at)); err != nil {
		return err
	}
	secret, err := seal.NewSecret(r.Secret)
	if err != nil {
		return invalid(err)
	}
	emit, release := serialize(&r.OnEvent)
	defer release()

	settings := r.settings(at)
	listener, err := open.Listen(ctx, at.link, r.listenOptions(secret, settings.Budget, emit))
	if err != nil {
		return err
	}
	history := new(signing.History)
	store, err := r.openStore(history, publishing(emit))
	if err != nil {
		return errors.Join(err, listener.Link.Close())
	}
	defer func() { err = store.close(err) }()
	settings.Site.Dir = store.staging

	listening := Listening{URL: listener.URL, Interface: listener.Interface, Key: listener.Key}
	emit(listening)
	if listener.Warning != "" {
		emit(Warning{Message: listener.Warning})
	}
	output := store.output
	if world.wrapOutput != nil {
		output = world.wrapOutput(output)
	}
	err = receive.Run(ctx, settings, receive.Parts{
		Link:      listener.Link,
		Traits:    listener.Traits,
		Rejoiner:  listener.Rejoiner,
		Inspector: listener.Inspector,
		Output:    output,
		Mirrors:   r.mirrors(history, publishing(emit)),
		Saver:     r.saver(settings.Budget, history, publishing(emit)),
		Emit:      publishing(emit),
		Random:    world.random,
	})
	if silence, ok := errors.AsType[receive.SilenceError](err); ok {
		return &SilenceError{
			Listening: listening,
			Multicast: listener.Rejoiner != nil,
			After:     silence.After,
			Datagrams: silence.Datagrams,
			Obstacle:  silence.Obstacle,
		}
	}
	if broken, ok := errors.AsType[receive.LinkError](err); ok {
		return fmt.Errorf("cannot read from %s: %w", listener.URL, broken.Err)
	}
	return err
}

func (r *Receiver) settings(at Endpoint) receive.Settings {
	secure := at.link.Traits().Secure
	s := receive.Settings{
		Site:        transfer.Site{Limits: limits.Limits{Bytes: r.MaxSize, Files: r.MaxFiles}},
		Lasting:     r.Out != "" || r.Save != "",
		KeepPartial: r.KeepPartial,
		Name:        r.Name,
		Once:        r.once(),
		Timeout:     r.Timeout,
		Answers:     r.Feedback || secure,
		Place:       r.place(),
		Budget:      receive.NewBudget(limits.Memory(r.Memory), safefs.DescriptorLimit()),
	}
	if r.Image != "" {
		s.Budget = s.Budget.WithoutDisk()
	}
	s.Site.Memory = scratch.NewAllowance(s.Budget.InMemory)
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
