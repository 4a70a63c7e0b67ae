package receive

// A Budget divides the receiving side's memory, in bytes, and its descriptors. All transfers share it.
// What it leaves over is for the runtime, and for the bounded tables below.
type Budget struct {
	Whole    int64 // which also bounds a bundle's manifest, beside the rest
	Queue    int64 // datagrams that are not checked yet
	Solving  int64 // the deliverer's decoding and encoding, and the sums of what is arriving
	Writes   int64 // buffers that gather blocks into long writes
	InMemory int64 // the blocks of transfers that are staged on no disk
	Unpacked int64 // the files of such a transfer if it is a bundle, and whole pipes
	Orphans  int64 // packets that no transfer can take yet
	Sealed   int64 // datagrams that wait for their key
	Claims   int64 // the descriptions and bitmaps of transfers that have shown little

	// Places is how many independent transfers collect at once. Of those that wait for
	// the deliverer, all beyond Unparked are parked on the disk.
	Places, Unparked int
}

// leastWaitingRoom holds what the default rate brings in a default outage.
const leastWaitingRoom = 2 << 20

// NewBudget divides so many bytes, and so many descriptors.
func NewBudget(memory int64, descriptors int) Budget {
	const (
		forTheRest  = 32
		forEach     = 5 // a transfer has four, and six with a nested index
		waitingPart = 6
	)
	open := max((descriptors-forTheRest)/forEach, 1)
	unparked := min(open/waitingPart, mostUnparked)
	waitingRoom := max(memory/16, leastWaitingRoom)
	return Budget{
		Whole:    memory,
		Queue:    memory / 4,
		Solving:  memory / 4,
		Writes:   memory / 8,
		InMemory: memory / 32,
		Orphans:  waitingRoom,
		Sealed:   waitingRoom,
		Claims:   waitingRoom,
		Places:   min(open-unparked, mostPlaces),
		Unparked: unparked,
	}
}

// Sums is the part of Solving that arriving transfers may take while the deliverer does not.
// An eighth is left, with which it can decode anything, if slowly.
func (b Budget) Sums() int64 { return b.Solving * 7 / 8 }

// WithoutDisk returns the budget of a receiver that collects everything in memory, a little at a time.
func (b Budget) WithoutDisk() Budget {
	b.InMemory += b.Writes + b.Solving/2 + b.Claims/2
	b.Claims /= 2
	b.Writes = 0
	b.Solving /= 2
	return b
}

// MostlyInMemory returns that of one whose small transfers need no disk.
func (b Budget) MostlyInMemory() Budget {
	b.InMemory += b.Solving / 2
	b.Solving /= 2
	b.Unpacked = b.Writes / 2
	b.Writes /= 2
	return b
}

// A collection has two write buffers. They are long while the budget lasts.
const (
	longWrite  = 256 << 10
	shortWrite = 8 << 10
)

// The limits on how much is under way. Beyond each, something waits or is
// reported; docs/limits.md says which.
const (
	mostPlaces   = 320
	mostUnparked = 64
	// Each of maxPipes has places of its own, as many as a sender overlaps pieces.
	maxPipes      = 16
	placesForPipe = 16
	// The pieces of a feed are short, and many overlap.
	maxFeeds      = 256
	placesForFeed = 128
	// maxIdlePipes bounds those that have sent only heartbeats.
	maxIdlePipes = 256
	// maxClaimed is how many transfers may wait for a place.
	maxClaimed = 4096

	// When maxDelivering transfers wait for the deliverer, newcomers wait too.
	maxDelivering = 100_000
	// fewDelivering keeps the deliverer busy. A link that can wait does so from there on.
	fewDelivering = 4

	// remembered is for how many runs an outcome is known, at the least.
	remembered      = 8192
	rememberedFeeds = 1024
	// rememberedSpare is the same for the sets that come again, and are not needed.
	rememberedSpare = 1 << 16
)
