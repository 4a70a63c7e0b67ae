package link

// Traits are what the users of a link must know of its kind.
type Traits struct {
	// Waits says that the link loses nothing while its far end does not read, as a
	// file does. Time then says nothing about a transfer.
	Waits bool
	// Buffers says that a receiving link holds datagrams for a while when nobody
	// reads, and counts those that it then drops.
	Buffers bool
	// ControlsCongestion says that the link finds its own rate.
	ControlsCongestion bool
	// CanAnswer says that there is a way back.
	CanAnswer bool
	// Secure says that the link itself encrypts, and proves who is at each end.
	Secure bool
}

// A Rejoiner is a receiving link that is a member of a group.
type Rejoiner interface {
	// Rejoin joins the group anew. What fails is for the next call to mend.
	Rejoin()
}
