package link

// Traits are what the users of a link must know of its kind.
type Traits struct {
	// Waits says that the link loses nothing while its far end does not read, as a
	// file does. Time then says nothing about a transfer.
	Waits bool
	// ControlsCongestion says that the link finds its own rate.
	ControlsCongestion bool
	// CanAnswer says that there is a way back.
	CanAnswer bool
	// Secure says that the link itself encrypts, and proves who is at each end.
	Secure bool
}
