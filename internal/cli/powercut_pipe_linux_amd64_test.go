package cli

import (
	"errors"
	"testing"
	"time"
)

func TestPowerCutInAPipe(t *testing.T) {
	s := newCutSite(t)
	send := commandIn(s.dir, "par3send - --name piped --to file:wire")
	in, err := send.StdinPipe()
	s.must(err)
	s.must(send.Start())
	for piece := range 2 {
		_, err := in.Write(marked(&s.serial, 20_000))
		s.must(err)
		if piece == 0 {
			s.await("the first piece", func() bool { return len(marksIn(s.path("wire"), 0, 1<<20)) > 0 })
		}
	}
	s.must(errors.Join(in.Close(), send.Wait()))
	s.succeed("par3recv --listen file:wire --out out", "delete")
}

func (s *cutSite) await(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("%s did not come", what)
		}
	}
}
