package transport

import (
	"math/rand/v2"

	"github.com/par3cast/par3cast/internal/receive/sink"
)

// surroundings are what one call takes from the world beside its settings and
// its links. Tests pass their own, so that a seed replays a run.
type surroundings struct {
	// random decides the IDs of runs and receivers, and the delays of answers. It is
	// not safe for concurrent use: a goroutine gets a generator seeded from it.
	random *rand.Rand
	// notifications lets a watcher ask the system what has changed. Waiting for
	// those stops virtual time.
	notifications bool
	// wrapOutput, if set, stands between a receiver and its sink, as a slow disk would.
	wrapOutput func(sink.Output) sink.Output
}

func realSurroundings() surroundings {
	return surroundings{random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), notifications: true}
}
