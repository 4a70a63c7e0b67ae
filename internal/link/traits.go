package link

import "fmt"

// Traits are what the users of a link must know of its kind.
type Traits struct {
	// Waits says that the link loses nothing while its far end does not read, as a
	// file does. Time then says nothing about a transfer.
	Waits bool
	// IsLive says of a link that waits that it is no record but a line, such as a serial port.
	// Bytes may be lost there after all, and silence has a meaning.
	IsLive bool
	// Buffers says that a receiving link holds datagrams for a while when nobody
	// reads, and counts those that it then drops.
	Buffers bool
	// ControlsCongestion says that the link finds its own rate.
	ControlsCongestion bool
	// CanAnswer says that there is a way back.
	CanAnswer bool
	// Secure says that the link itself encrypts, and proves who is at each end.
	Secure bool
	// MakesPar3File says that a sending link puts all that it is given end to end, as it
	// is, where any decoder may read it. Packets of any size can go there.
	MakesPar3File bool
}

// IsTimeless reports whether it says nothing of a packet when it comes.
func (t Traits) IsTimeless() bool { return t.Waits && !t.IsLive }

// A Rejoiner is a receiving link that is a member of a group.
type Rejoiner interface {
	// Rejoin joins the group anew. What fails is for the next call to mend.
	Rejoin()
}

// An Inspector asks this machine why a receiving link hears less than it should.
type Inspector interface {
	// WhySilent returns what keeps datagrams from the link, or nothing if the
	// machine knows of no cause.
	WhySilent() string
	// Forget leaves what the machine has dropped so far out of WhySilent.
	Forget()
	// MTU returns that of the link's interface, or zero if it has several.
	MTU() int
}

// An UnfitError reports that a link carries a transfer's small datagrams, and none of its blocks.
type UnfitError struct {
	Label     string
	BlockSize int
	LocalMTU  int // zero unless this machine's own is too small
}

func (e *UnfitError) Error() string {
	cause := "something on the way seems to have a smaller MTU than the sender"
	if e.LocalMTU > 0 {
		cause = fmt.Sprintf("the MTU here is %d", e.LocalMTU)
	}
	return fmt.Sprintf("the small datagrams of %q come, but none of its blocks of %d bytes: %s", e.Label, e.BlockSize, cause)
}
