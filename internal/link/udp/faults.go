package udp

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
)

// A Fault is the kind of a write's error.
type Fault int

// The faults. Each system has a table of its error numbers.
const (
	// Down may pass: a route, an address, an interface or a firewall's rule. It is the
	// kind of every number that is of no other.
	Down Fault = iota
	// Echo is the network's word on an earlier datagram. This one was not sent.
	Echo
	// Full says that a queue of this machine had no room.
	Full
	// TooLarge says that the path's MTU is smaller than the datagram.
	TooLarge
	// Final is a fault of the socket itself, or one that is not the system's.
	Final
)

// FaultOf sorts the error of a write.
func FaultOf(err error) Fault {
	number, ok := errors.AsType[syscall.Errno](err)
	if !ok {
		return Final
	}
	for fault, numbers := range faults {
		if slices.Contains(numbers, number) {
			return fault
		}
	}
	return Down
}

// Explain adds the usual cause to an error whose own words mislead.
func Explain(err error) error {
	number, _ := errors.AsType[syscall.Errno](err)
	if cause, ok := usualCauses[number]; ok {
		return fmt.Errorf("%w (%s)", err, cause)
	}
	return err
}
