package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// The mix runs every mode at once against receivers that are slow and get
// restarted, and then accounts for every file. A new mode joins it in mixModes.
const (
	mixSenders = 112
	mixLength  = 90 * time.Second

	// The senders start within mixStart. A receiver is away for less than the outage
	// that a send survives, so that its restart is no excuse for a loss.
	mixStart    = 2 * time.Second
	restartTime = 50 * time.Millisecond
)

var (
	mixLink     = simnet.Link{Loss: 0.02, Delay: 2 * time.Millisecond, Jitter: time.Millisecond}
	mixRestarts = []time.Duration{1700 * time.Millisecond, 4 * time.Second}
	// mixOutage cuts some senders off, after the last restart.
	mixOutage = simnet.Outage{Start: 7 * time.Second, Length: 5 * time.Second}

	quicHost = netip.MustParseAddr("10.0.0.3")
	// The links to imageHost are not replayed: how far a target has been read depends on real time.
	imageHost = netip.MustParseAddr("10.0.0.4")
)

var mixModes = []struct {
	name string
	run  func(*mixSender)
}{
	{"files", func(s *mixSender) { s.sendFiles(s.toReceiver()) }},
	{"tree", (*mixSender).sendTree},
	{"sealed", (*mixSender).sendSealed},
	{"carousel", (*mixSender).sendCarousel},
	{"confirmed", func(s *mixSender) { s.asking().sendFiles(s.toReceiver()) }},
	{"quic", (*mixSender).sendOverQUIC},
	{"beside-dead", func(s *mixSender) { s.sendFiles(s.toReceiver(), s.toDeadEnd()) }},
	{"restarted", (*mixSender).sendRestarted},
	{"topped-up", (*mixSender).sendToppedUp},
	{"too-lossy", (*mixSender).sendTooLossy},
	{"pipe", func(s *mixSender) { s.sendPipe(s.toReceiver(), s.toDeadEnd()) }},
	{"confirmed-pipe", func(s *mixSender) { s.asking().sendPipe(s.toReceiver()) }},
	{"watcher", func(s *mixSender) { s.watchFolder(s.toReceiver()) }},
	{"cut-off-watcher", (*mixSender).watchThroughOutage},
	{"confirmed-watcher", (*mixSender).watchConfirmed},
	{"pipe-one-short", (*mixSender).sendPipeOneShort},
	{"watcher-one-short", (*mixSender).watchOneShort},
	{"watcher-to-file", (*mixSender).watchIntoFile},
	{"compressed", func(s *mixSender) { s.compressing().sendTree() }},
	{"compressed-pipe", func(s *mixSender) { s.compressing().asking().sendPipe(s.toReceiver()) }},
	{"compressed-watcher", func(s *mixSender) { s.compressing().watchFolder(s.toReceiver()) }},
	{"mirror", (*mixSender).keepMirror},
	{"asking-mirror", func(s *mixSender) { s.asking().keepMirror() }},
	{"catalogue", (*mixSender).keepCatalogue},
	{"overtaken-watcher", (*mixSender).watchBehindAGiant},
	{"tiny", (*mixSender).sendTiny},
	{"feed", (*mixSender).sendFeed},
	{"image", (*mixSender).sendImage},
	{"asking-image", func(s *mixSender) { s.asking().sendImage() }},
}

// A mix is one run of it all.
type mix struct {
	*testing.T
	seed    uint64
	start   time.Time
	network *simnet.Network
	out     string

	mu       sync.Mutex
	trace    []string        // what a seed must replay
	reported map[string]bool // the labels that a receiver has reported a failure for
	captures []string        // files that were a destination
}

// A mixSender is one sender, with the files that it has taken on.
type mixSender struct {
	Sender
	mix    *mix
	host   netip.Addr
	random *rand.Rand
	files  int

	given     fstest.MapFS
	folder    string // where they stay until they are disposed of, if they ever are
	mayBeLost bool   // its link is worse than it plans for
}

func (m *mix) must(errs ...error) {
	m.Helper()
	if err := errors.Join(errs...); err != nil {
		m.Error(err)
	}
}

func (m *mix) sleepUntil(age time.Duration) { time.Sleep(time.Until(m.start.Add(age))) }

func (m *mix) listen(at netip.Addr, port uint16) *simnet.Conn {
	conn, err := m.network.Listen(netip.AddrPortFrom(at, port).String())
	m.must(err)
	return conn
}

func seeded(random *rand.Rand) surroundings {
	return surroundings{random: rand.New(rand.NewPCG(random.Uint64(), 0))}
}

// noteAtReceiver keeps what identifies an event in any run: set IDs and paths differ.
func (m *mix) noteAtReceiver(e Event, isReplayed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var facts string
	switch e := e.(type) {
	case File:
		facts = e.Path
	case Complete:
		facts = fmt.Sprint(e.Name, e.BlocksRepaired, e.Losses)
	case Incomplete:
		facts = fmt.Sprint(e.Name, e.BlocksMissing, e.Losses)
		m.reported[e.Name] = m.reported[e.Name] || !strings.Contains(e.CutOff, "stopped")
	case Missed:
		facts = fmt.Sprint(e.Name, e.Transfers)
		m.reported[e.Name] = true
	case Refused:
		m.Errorf("refused: %s", e.Message)
	default:
		return
	}
	if isReplayed {
		m.trace = append(m.trace, fmt.Sprintf("%012d %T %s", time.Since(m.start), e, facts))
	}
}

// serve runs a receiver with a slow disk, and restarts it now and then.
func (m *mix) serve(at netip.Addr, overQUIC bool) {
	random := rand.New(rand.NewPCG(m.seed, 0))
	r := Receiver{Out: filepath.Join(m.out, at.String()), Feedback: true, Mirror: true, Identity: bob, Insecure: overQUIC, OnMessage: m.appendMessage}
	r.OnEvent = func(e Event) { m.noteAtReceiver(e, !overQUIC) } // QUIC has randomness of its own
	for _, until := range append(slices.Clone(mixRestarts), mixLength) {
		world := seeded(random)
		delays := seeded(random).random
		world.wrapOutput = func(o sink.Output) sink.Output {
			return slowOutput{Output: o, wait: func(ctx context.Context) {
				select {
				case <-time.After(time.Duration(delays.Int64N(int64(100 * time.Millisecond)))):
				case <-ctx.Done():
				}
			}}
		}
		conn := m.listen(at, 7700)
		endpoint := Conn(conn, nil)
		if overQUIC {
			endpoint = QUIC(conn, nil)
		}
		ctx, stop := context.WithDeadline(m.Context(), m.start.Add(until+time.Duration(random.Int64N(1e6))))
		if err := r.receive(ctx, world, endpoint); !errors.Is(err, context.DeadlineExceeded) {
			m.Errorf("a receiver ended with %v", err)
		}
		stop()
		m.must(conn.Close())
		time.Sleep(restartTime)
	}
}

func (s *mixSender) toReceiver() Endpoint {
	return Conn(s.mix.listen(s.host, 0), net.UDPAddrFromAddrPort(netip.AddrPortFrom(receiverHost, 7700)))
}

// A deadEnd fails for good.
type deadEnd struct{ net.PacketConn }

func (deadEnd) WriteTo([]byte, net.Addr) (int, error) { return 0, syscall.EBADF }

func (s *mixSender) toDeadEnd() Endpoint {
	return Conn(deadEnd{s.mix.listen(s.host, 0)}, &net.UDPAddr{IP: net.IPv4(10, 9, 9, 9), Port: 7700})
}

func (s *mixSender) setLink(link simnet.Link) { s.mix.network.SetLink(s.host, receiverHost, link) }

// give makes up a file that must be accounted for.
func (s *mixSender) give(name string, size int) fstest.MapFS {
	s.given[name] = testtree.File(s.random.IntN(1<<30), size)
	return fstest.MapFS{name: s.given[name]}
}

func (s *mixSender) giveFiles(size int) Input {
	for i := range s.files {
		s.give(fmt.Sprint(s.Name, "-", i), size/s.files)
	}
	return onDisk(s.mix.T, s.given)
}

// sendFor sends until it is done, or is stopped.
func (s *mixSender) sendFor(limit time.Duration, in Input, to ...Endpoint) error {
	ctx, stop := context.WithTimeout(s.mix.Context(), limit+time.Duration(s.random.Int64N(1e6)))
	defer stop()
	return s.send(ctx, seeded(s.random), in, to...)
}

// mustReach fails unless a send has worked, for all but a dead end.
func (s *mixSender) mustReach(err error, to []Endpoint) {
	if hasDeadEnd := len(to) > 1; (err != nil) != hasDeadEnd || hasDeadEnd && !errors.Is(err, syscall.EBADF) {
		s.mix.Errorf("%s: got %v", s.Name, err)
	}
}

func (s *mixSender) sendFiles(to ...Endpoint) {
	s.mustReach(s.sendFor(time.Minute, s.giveFiles(s.random.IntN(20_000)), to...), to)
}

func (s *mixSender) asking() *mixSender {
	s.Confirm = 1
	return s
}

func (s *mixSender) compressing() *mixSender {
	s.Compress = true
	return s
}

// keepMirror adds a file for each update, and takes away the one before. Only the last may be there in the end.
func (s *mixSender) keepMirror() {
	s.Mirror = s.mix.TempDir()
	for night := range 3 {
		clear(s.given)
		tree := s.give(fmt.Sprint(s.Name, "-", night), 5000)
		s.mix.must(s.sendFor(time.Minute, FS(tree), s.toReceiver()))
		time.Sleep(time.Second)
	}
}

func (s *mixSender) sendTree() {
	s.files = 12
	s.sendFiles(s.toReceiver())
}

func (s *mixSender) sendSealed() {
	s.EncryptTo = public(bob)
	s.sendFiles(s.toReceiver())
}

func (s *mixSender) sendOverQUIC() {
	s.Insecure = true
	s.sendFiles(QUIC(s.mix.listen(s.host, 0), net.UDPAddrFromAddrPort(netip.AddrPortFrom(quicHost, 7700))))
}

func (s *mixSender) sendCarousel() {
	s.Rounds = Endless
	s.setLink(simnet.Link{Loss: 0.5, Jitter: mixLink.Jitter})
	_ = s.sendFor(6*time.Second, s.giveFiles(20_000), s.toReceiver()) // being stopped is how it ends
}

func (s *mixSender) sendRestarted() {
	in := s.giveFiles(40_000)
	_ = s.sendFor(200*time.Millisecond, in, s.toReceiver()) // it is stopped midway
	s.mix.must(s.sendFor(time.Minute, in, s.toReceiver()))
}

// sendToppedUp sends through an outage beyond its plan, and then a whole round of rows.
func (s *mixSender) sendToppedUp() {
	in := s.giveFiles(40_000)
	s.setLink(simnet.Link{Jitter: mixLink.Jitter, Outages: []simnet.Outage{{Start: time.Since(s.mix.start) + 200*time.Millisecond, Length: time.Second}}})
	s.mix.must(s.sendFor(time.Minute, in, s.toReceiver()))
	time.Sleep(5 * time.Second)
	s.TopUp = "100%"
	s.mix.must(s.sendFor(time.Minute, in, s.toReceiver()))
}

func (s *mixSender) sendTooLossy() {
	s.mayBeLost = true
	s.setLink(simnet.Link{Loss: 0.6, Jitter: mixLink.Jitter})
	s.mix.must(s.sendFor(time.Minute, s.giveFiles(60_000), s.toReceiver()))
}

func (s *mixSender) sendPipe(to ...Endpoint) {
	data := s.give(s.Name, 12_000)[s.Name].Data
	s.mustReach(s.sendFor(time.Minute, Pipe(trickle(data, 2000, 301*time.Millisecond)), to...), to)
}

// oneShort waits for a second receiver, which never comes.
func (s *mixSender) oneShort() *mixSender {
	s.Confirm = 2
	s.Wait = time.Second
	return s
}

func (s *mixSender) sendPipeOneShort() {
	s.mix.sleepUntil(mixRestarts[1] - time.Second) // when most other pipes have made room
	data := s.give(s.Name, 12_000)[s.Name].Data
	err := s.oneShort().sendFor(time.Minute, Pipe(trickle(data, 2000, 901*time.Millisecond)), s.toReceiver())
	if !errors.Is(err, ErrUnconfirmed) || !strings.Contains(err.Error(), "1 never answered") {
		s.mix.Errorf("%s: got %v", s.Name, err)
	}
}

// watchOneShort must deliver every file, and may dispose of none.
func (s *mixSender) watchOneShort() {
	s.oneShort().watchFolder(s.toReceiver())
	for name := range s.given {
		_, err := os.Lstat(filepath.Join(s.folder, name))
		s.mix.must(err)
	}
}

// watchFolder has files dropped in, and deleted when sent. It is restarted midway.
func (s *mixSender) watchFolder(to Endpoint) {
	if s.folder == "" {
		s.folder = s.mix.TempDir()
	}
	for life, length := range []time.Duration{3500 * time.Millisecond, time.Minute} {
		ctx, stop := context.WithTimeout(s.mix.Context(), length+time.Duration(s.random.Int64N(1e6)))
		watched := make(chan error)
		world := seeded(s.random)
		go func() {
			watched <- s.watch(ctx, world, Folder{Dir: s.folder, Settle: 100 * time.Millisecond, Delete: true}, to)
		}()
		time.Sleep(time.Millisecond)
		for i := range 2 + life {
			s.mix.must(testtree.Write(s.folder, s.give(fmt.Sprint(s.Name, "-", life, "-", i), s.random.IntN(5000))))
			time.Sleep(1103 * time.Millisecond * time.Duration(1+life))
		}
		if err := <-watched; !errors.Is(err, context.DeadlineExceeded) {
			s.mix.Errorf("%s: got %v", s.Name, err)
		}
		stop()
	}
}

// keepCatalogue has files come while the others go round. It is restarted midway.
func (s *mixSender) keepCatalogue() {
	s.Rounds = Endless
	s.setLink(simnet.Link{Loss: 0.2, Jitter: mixLink.Jitter})
	dir := s.mix.TempDir()
	to := s.toReceiver()
	for life, length := range []time.Duration{5 * time.Second, 20 * time.Second} {
		s.mix.must(testtree.Write(dir, s.give(fmt.Sprint(s.Name, "-", life), s.random.IntN(5000))))
		ctx, stop := context.WithTimeout(s.mix.Context(), length+time.Duration(s.random.Int64N(1e6)))
		_ = s.watch(ctx, seeded(s.random), Folder{Dir: dir, Settle: 100 * time.Millisecond}, to) // being stopped is how it ends
		stop()
	}
}

func (s *mixSender) sendTiny() {
	s.mix.must(s.sendFor(time.Minute, Bytes(s.Name, s.give(s.Name, 200)[s.Name].Data), s.toReceiver()))
}

// sendFeed starts after the receivers' restarts. Its messages, end to end, are accounted for as a file.
func (s *mixSender) sendFeed() {
	s.mix.sleepUntil(mixRestarts[1] + time.Second + time.Duration(s.random.Int64N(1e9)))
	messages := make(chan []byte)
	data := s.give(s.Name, 3000)[s.Name].Data
	go func() {
		defer close(messages)
		for message := range slices.Chunk(data, 100) {
			time.Sleep(31 * time.Millisecond)
			messages <- message
		}
	}()
	s.mix.must(s.sendFor(time.Minute, Feed(messages), s.toReceiver()))
}

func (m *mix) appendMessage(message Message) error {
	name := filepath.Join(m.out, message.Name)
	earlier, _ := os.ReadFile(name) // at first there is none
	return os.WriteFile(name, append(earlier, message.Data...), 0o600)
}

func (s *mixSender) watchBehindAGiant() {
	s.Rate = 200e3
	s.folder = s.mix.TempDir()
	s.mix.must(testtree.Write(s.folder, s.give(s.Name+"-giant", 150_000)))
	s.watchFolder(s.toReceiver())
}

// sendImage has a receiver of its own, which is restarted midway. Its target is accounted for as a file.
func (s *mixSender) sendImage() {
	source := s.mix.TempDir()
	s.mix.must(testtree.Write(source, s.give(s.Name, 100_000)))
	s.Rate = 500e3
	if s.Confirm == 0 {
		s.Rounds = 5
	}
	const port = 7701
	conn := s.mix.listen(imageHost, port+uint16(s.host.As4()[3]))
	s.mix.must(os.MkdirAll(s.mix.out, 0o700))
	r := Receiver{Image: filepath.Join(s.mix.out, s.Name), Feedback: true}
	world := seeded(s.random)
	var receiving sync.WaitGroup
	receiving.Go(func() {
		ctx, stop := context.WithTimeout(s.mix.Context(), 1201*time.Millisecond)
		defer stop()
		_ = r.receive(ctx, world, Conn(conn, nil)) // it is stopped midway
		s.mix.must(r.receive(s.mix.Context(), world, Conn(conn, nil)))
	})
	time.Sleep(time.Millisecond)
	s.mix.must(s.sendFor(time.Minute, Image(filepath.Join(source, s.Name)), Conn(s.mix.listen(s.host, 0), conn.LocalAddr())))
	receiving.Wait()
}

func (s *mixSender) watchThroughOutage() {
	s.mayBeLost = true
	link := mixLink
	link.Outages = []simnet.Outage{mixOutage}
	s.setLink(link)
	s.watchFolder(s.toReceiver())
}

// watchConfirmed also has a link that the receiver declines to make, except on Windows.
func (s *mixSender) watchConfirmed() {
	if runtime.GOOS == "windows" {
		s.asking().watchFolder(s.toReceiver())
		return
	}
	s.folder = s.mix.TempDir()
	s.mix.must(os.Symlink("/", filepath.Join(s.folder, "declined")))
	s.asking().watchFolder(s.toReceiver())
	_, err := os.Lstat(filepath.Join(s.folder, "declined"))
	s.mix.must(err)
}

func (s *mixSender) watchIntoFile() {
	capture := filepath.Join(s.mix.TempDir(), "capture")
	s.watchFolder(URL("file:" + capture))
	s.mix.mu.Lock()
	defer s.mix.mu.Unlock()
	s.mix.captures = append(s.mix.captures, capture)
}

// account fails unless each file has been delivered once, or is excused.
func (m *mix) account(senders []*mixSender) (delivered, excused int) {
	arrived := map[string][]byte{}
	m.must(filepath.WalkDir(m.out, func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Name() == ".par3cast" {
			return fs.SkipDir
		}
		if err == nil && e.Type().IsRegular() {
			arrived[e.Name()], err = os.ReadFile(name)
		}
		return err
	}))
	for _, s := range senders {
		for name, file := range s.given {
			got, hasArrived := arrived[name]
			delete(arrived, name)
			_, notAtSource := os.Lstat(filepath.Join(s.folder, name))
			switch {
			case hasArrived && bytes.Equal(got, file.Data):
				delivered++
			case hasArrived:
				m.Errorf("%s has other content", name)
			case s.folder != "" && notAtSource == nil:
				m.Errorf("%s is still at its source, though its destination works", name)
			case s.mayBeLost && m.reported[s.Name]:
				excused++
			default:
				m.Errorf("%s is lost; that it was reported is %v", name, m.reported[s.Name])
			}
		}
	}
	for name := range arrived {
		m.Errorf("%s was never sent, or has come twice", name)
	}
	return delivered, excused
}

// runMix returns the trace of a run.
func runMix(t *testing.T, seed uint64) []string {
	m := &mix{T: t, seed: seed, start: time.Now(), network: simnet.New(seed, mixLink), out: t.TempDir(), reported: map[string]bool{}}
	var running sync.WaitGroup
	running.Go(func() { m.serve(receiverHost, false) })
	running.Go(func() { m.serve(quicHost, true) })
	var senders []*mixSender
	for i := range mixSenders {
		mode := mixModes[i%len(mixModes)]
		s := &mixSender{mix: m, host: host(i), random: rand.New(rand.NewPCG(seed, uint64(i+1))), files: 1, given: fstest.MapFS{}}
		s.Name = fmt.Sprint(mode.name, "-", i)
		senders = append(senders, s)
		running.Go(func() {
			m.sleepUntil(time.Duration(s.random.Int64N(int64(mixStart))))
			mode.run(s)
		})
	}
	running.Wait()
	for _, capture := range m.captures {
		m.must((&Receiver{Out: filepath.Join(m.out, "captured")}).Receive(t.Context(), URL("file:"+capture)))
	}

	delivered, excused := m.account(senders)
	if delivered < 2*mixSenders || excused == 0 {
		t.Errorf("%d files were delivered and %d excused, which tests too little", delivered, excused)
	}
	for _, s := range senders {
		m.trace = append(m.trace, fmt.Sprint(s.Name, m.network.Stats(s.host, receiverHost), m.network.Stats(receiverHost, s.host)))
	}
	slices.Sort(m.trace)
	return m.trace
}

// TestMix takes its seed from PAR3CAST_MIX_SEED, if that is set.
func TestMix(t *testing.T) {
	seed := uint64(1)
	if text := os.Getenv("PAR3CAST_MIX_SEED"); text != "" {
		if _, err := fmt.Sscan(text, &seed); err != nil {
			t.Fatal(err)
		}
	}
	var first, again []string
	synctest.Test(t, func(t *testing.T) { first = runMix(t, seed) })
	if t.Failed() || testing.Short() {
		return
	}
	synctest.Test(t, func(t *testing.T) { again = runMix(t, seed) })
	for i := range min(len(first), len(again)) {
		if first[i] != again[i] {
			t.Fatalf("the replay has %q in place of %q", again[i], first[i])
		}
	}
	if len(first) != len(again) {
		t.Errorf("the replay has %d lines in place of %d", len(again), len(first))
	}
}
