package transport

import (
	"bytes"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/simnet"
)

var (
	alice, _ = keys.Generate()
	bob, _   = keys.Generate()
	eve, _   = keys.Generate()

	secret, otherSecret = testtree.Bytes(1, 32), testtree.Bytes(2, 32)
)

func public(ids ...*keys.Identity) (all []keys.PublicKey) {
	for _, id := range ids {
		all = append(all, id.Public())
	}
	return all
}

// A guard is what each end is given.
type guard struct {
	sender   Sender
	receiver Receiver
}

func (l *lab) guard(g guard) {
	l.sender.Identity, l.sender.Secret, l.sender.EncryptTo = g.sender.Identity, g.sender.Secret, g.sender.EncryptTo
	l.receiver.Identity, l.receiver.Secret, l.receiver.Trust = g.receiver.Identity, g.receiver.Secret, g.receiver.Trust
}

var rightKeys = map[string]guard{
	"secret":     {Sender{Secret: secret}, Receiver{Secret: secret}},
	"recipients": {Sender{EncryptTo: public(alice, bob)}, Receiver{Identity: bob}},
	"signed":     {Sender{Identity: alice}, Receiver{Trust: public(bob, alice)}},
	"all":        {Sender{Secret: secret, EncryptTo: public(bob), Identity: alice}, Receiver{Secret: secret, Identity: bob, Trust: public(alice)}},
}

func TestRightKeysDeliverThroughLossAndADarkStart(t *testing.T) {
	testtree.SkipIfShort(t)
	link := simnet.Link{Loss: 0.05, Corrupt: 0.002, Outages: []simnet.Outage{{Length: 190 * time.Millisecond}}}
	data := testtree.Bytes(1, 50_000)
	for name, g := range rightKeys {
		for seed, tree := range []fstest.MapFS{oneFile(10), oneFile(1 << 20), testtree.Small(60)} {
			simulate(t, uint64(seed), link, func(l *lab) {
				l.guard(g)
				l.sender.Dialect = dialects[seed%2]
				l.must(l.transfer(FS(tree)), os.RemoveAll(l.receiver.Out+"/.par3cast"))
				l.expect(tree)
				if plan, sent := only[Plan](l), only[Sent](l); eventsOf[Warning](l) != nil || plan.BlockSize != 1344 || sent.WireBytes > plan.WireBytes*102/100 {
					l.Errorf("%s: got %v, %+v, %+v", name, eventsOf[Warning](l), plan, sent)
				}
			})
		}
		simulate(t, 1, link, func(l *lab) {
			l.guard(g)
			out := l.toWriter()
			l.sender.Confirm, l.receiver.Feedback, l.receiver.Timeout = 1, true, 2*time.Second
			if l.must(l.transfer(Pipe(trickle(data, 20_000, 3*time.Second)))); !bytes.Equal(out.bytes(), data) {
				l.Errorf("%s: a pipe gave %d bytes", name, len(out.bytes()))
			}
		})
	}
}

func TestWrongKeysDeliverNothingAndSayWhyOnce(t *testing.T) {
	for why, g := range map[string]guard{
		"another secret":      {Sender{Secret: otherSecret}, Receiver{Secret: secret}},
		"another secret than": {Sender{Secret: otherSecret, EncryptTo: public(bob)}, Receiver{Secret: secret, Identity: bob}},
		"not sealed":          {Sender{}, Receiver{Secret: secret}},
		"not given here":      {Sender{Secret: secret}, Receiver{}},
		"without the secret":  {Sender{EncryptTo: public(bob)}, Receiver{Secret: secret, Identity: bob}},
		"other receivers":     {Sender{EncryptTo: public(alice, bob)}, Receiver{Identity: eve}},
		"certain receivers":   {Sender{EncryptTo: public(bob)}, Receiver{}},
		"not trusted":         {Sender{Identity: eve}, Receiver{Trust: public(alice)}},
		"not signed":          {Sender{}, Receiver{Trust: public(alice)}},
	} {
		simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
			l.guard(g)
			l.receiver.Timeout, l.receiver.Save = 5*time.Second, l.receiver.Out
			err := l.transfer(FS(oneFile(100_000)))
			var said []string
			for _, e := range eventsOf[Warning](l) {
				said = append(said, e.Message)
			}
			for _, e := range eventsOf[Refused](l) {
				said = append(said, e.Message)
			}
			if l.expect(fstest.MapFS{}); err == nil || len(said) != 1 || !strings.Contains(said[0], why) {
				l.Errorf("%s: got %v, %q", why, err, said)
			}
		})
	}
}

func TestSealedTrafficShowsNothing(t *testing.T) {
	const telltale = "a telltale text"
	tree := fstest.MapFS{telltale: {Data: bytes.Repeat([]byte(telltale), 1000)}}
	for _, name := range []string{"secret", "recipients"} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.guard(rightKeys[name])
			spy := l.listen(receiverHost.Next())
			l.must(spy.Join(group.Addr()))
			answers := &answerTap{PacketConn: l.in}
			l.sender.Confirm, l.receiver.Feedback, l.listenAt = 1, true, Conn(answers, nil)
			l.must(l.transfer(FS(tree)), spy.SetReadDeadline(time.Now().Add(time.Second)))
			seen := answers.written
			for buf := make([]byte, 2000); ; {
				n, _, err := spy.ReadFrom(buf)
				if seen = append(seen, buf[:n]...); err != nil {
					break
				}
			}
			if answers.written == nil || len(seen) < 15_000 || bytes.Contains(seen, []byte(telltale)) || bytes.Contains(seen, []byte("PAR3")) {
				l.Errorf("%s: %d bytes were seen, and not all were sealed", name, len(seen))
			}
		})
	}
}

type answerTap struct {
	net.PacketConn
	written []byte
}

func (a *answerTap) WriteTo(p []byte, to net.Addr) (int, error) {
	a.written = append(a.written, p...)
	return a.PacketConn.WriteTo(p, to)
}

// forge returns a stream with each packet replaced by the body that change returns for it.
func forge(datagrams [][]byte, change func(packetio.Packet) []byte) (forged [][]byte) {
	for _, datagram := range datagrams {
		var out []byte
		for _, p := range packetio.ParseAll(nil, [][]byte{datagram}, packetio.Standard) {
			if changed := change(p); changed != nil {
				out = p.Dialect().Append(out, p.Set(), p.Type(), changed)
			}
		}
		forged = append(forged, out)
	}
	return forged
}

func (l *lab) replay(datagrams [][]byte) error {
	wait, _ := l.receive()
	for _, datagram := range datagrams {
		l.inject(datagram)
	}
	return wait()
}

func TestWhatWasNotSignedIsNotDelivered(t *testing.T) {
	tree := fstest.MapFS{"file": {Data: testtree.Bytes(1, 5000), Mode: 0o600}}
	replacing := func(kind packetio.Type, old, with string) func(packetio.Packet) []byte {
		return func(p packetio.Packet) []byte {
			if p.Type() == kind {
				return bytes.ReplaceAll(p.Body(), []byte(old), []byte(with))
			}
			return p.Body()
		}
	}
	for name, change := range map[string]func(packetio.Packet) []byte{
		"a mode that the Root does not cover": replacing(body.TypeUnix, "\x80\x01", "\xff\x01"),
		"the signed label":                    replacing(body.TypeSignature, "label", "other"),
		"the comment":                         replacing(body.TypeComment, "text", "next"),
		"no signature": func(p packetio.Packet) []byte {
			return map[bool][]byte{true: p.Body()}[p.Type() != body.TypeSignature]
		},
		"a file as the end of a pipe": func(p packetio.Packet) []byte {
			if a, err := body.ParseAnnouncement(p); err == nil && p.Type() == body.TypeAnnouncement {
				a.Piece = body.LastPiece
				return a.Encode()
			}
			return p.Body()
		},
	} {
		if runtime.GOOS == "windows" && strings.HasPrefix(name, "a mode") {
			continue // none is sent from there
		}
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.guard(rightKeys["signed"])
			l.sender.Dialect, l.sender.Name, l.sender.Comment, l.receiver.Save = packetio.Draft2021, "label", "text", l.TempDir()
			honest := l.capture(FS(tree), nil)
			if err := l.replay(forge(honest, change)); err == nil || eventsOf[File](l) != nil || eventsOf[Saved](l) != nil {
				l.Errorf("%s: got %v", name, err)
			}
			l.receiver.Out = l.TempDir()
			if l.must(l.replay(forge(honest, replacing(body.TypeAnnouncement, "label", "other")))); only[Complete](l).Name != "label" {
				l.Errorf("the label came from the announcement")
			}
		})
	}
}

func TestReplayReplacesNoNewerFile(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.guard(rightKeys["signed"])
		l.receiver.Existing, l.receiver.Save, l.receiver.SaveData = "replace", l.TempDir(), true
		var versions [][][]byte
		for _, content := range []string{"old", "new", "newest"} {
			versions = append(versions, l.capture(FS(fstest.MapFS{"file": {Data: []byte(content)}}), nil))
		}
		for _, step := range []struct {
			version int
			want    string
		}{{1, "new"}, {0, "new"}, {2, "newest"}, {1, "newest"}} {
			l.must(l.replay(versions[step.version]))
			base := l.TempDir()
			_, err := (&archive.Repairer{Base: base, Trust: public(alice)}).Repair(l.Context(), filepath.Join(l.receiver.Save, "file.par3"))
			for _, dir := range []string{l.receiver.Out, base} {
				if got, _ := os.ReadFile(dir + "/file"); err != nil || string(got) != step.want {
					l.Errorf("%+v: got %q, %v", step, got, err)
				}
			}
		}
		_, err := (&archive.Repairer{Base: l.receiver.Out, Trust: public(eve)}).Verify(l.Context(), filepath.Join(l.receiver.Save, "file.par3"))
		if err == nil || errors.Is(err, archive.ErrDamaged) {
			l.Errorf("with another key, got %v", err)
		}
	})
}

func TestSealedSendResumesUnderNewKeys(t *testing.T) {
	tree := oneFile(500_000)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{Loss: 0.3}, func(l *lab) {
		l.guard(rightKeys["all"])
		if err := l.transfer(in); !errors.Is(err, ErrIncomplete) {
			l.Fatal(err)
		}
		l.sender.TopUp, l.sender.Protection = only[Incomplete](l).Ticket, Survive(0.3, 0)
		l.must(l.transfer(in), os.RemoveAll(l.receiver.Out+"/.par3cast"))
		l.expect(tree)
	})
}
