package receive

// A Budget divides the receiving side's memory, in bytes. All transfers share it.
// What it leaves over is for the runtime, and for the bounded tables below.
type Budget struct {
	Queue   int64 // datagrams that are not checked yet
	Solving int64 // the deliverer's decoding and encoding
	Writes  int64 // buffers that gather blocks into long writes
	Orphans int64 // packets that no transfer can take yet
	Sealed  int64 // datagrams that wait for their key
	Claims  int64 // the descriptions and bitmaps of transfers that have shown little
}

// leastWaitingRoom holds what the default rate brings in a default outage.
const leastWaitingRoom = 2 << 20

// NewBudget divides so many bytes.
func NewBudget(memory int64) Budget {
	waitingRoom := max(memory/16, leastWaitingRoom)
	return Budget{
		Queue:   memory / 4,
		Solving: memory / 4,
		Writes:  memory / 8,
		Orphans: waitingRoom,
		Sealed:  waitingRoom,
		Claims:  waitingRoom,
	}
}

// A collection has two write buffers. They are long while the budget lasts.
const (
	longWrite  = 256 << 10
	shortWrite = 8 << 10
)

// The limits on how much is under way. Beyond each, something waits or is
// reported; docs/limits.md says which.
const (
	// places is how many independent transfers collect at once. Each takes up to six descriptors.
	places = 320
	// Each of maxPipes has places of its own, as many as a sender overlaps pieces.
	maxPipes      = 16
	placesForPipe = 16
	// maxIdlePipes bounds those that have sent only heartbeats.
	maxIdlePipes = 256
	// maxClaimed is how many transfers may wait for a place.
	maxClaimed = 4096

	// Of the transfers that wait for the deliverer, those beyond maxUnparked are
	// parked on the disk, and at maxDelivering newcomers wait.
	maxUnparked   = 64
	maxDelivering = 100_000
	// fewDelivering keeps the deliverer busy. A link that can wait does so from there on.
	fewDelivering = 4

	// remembered is for how many runs an outcome is known, at the least.
	remembered = 8192
)
