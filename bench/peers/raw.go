package main

import (
	"context"
	"errors"
	"net"

	"github.com/par3cast/par3cast/internal/link/udp"
)

// runRaw is the kernel's limit: full datagrams from memory, in the longest
// segmented writes, to a receiver that throws them away.
func runRaw(ctx context.Context, role string) error {
	const datagram, batch = 1472, 44
	if lan, err := net.InterfaceByName("eth0"); err != nil || !onTestLAN(lan) {
		return errors.New("the raw peer runs only inside the benchmark's own LAN")
	}
	address, err := udp.ParseURL(group)
	if err != nil {
		return err
	}
	if role == "receive" {
		in, err := udp.Listen(ctx, address, "")
		for err == nil {
			_, err = in.Receive()
		}
		return err
	}
	out, err := udp.Dial(ctx, address, udp.SendOptions{})
	if err != nil {
		return err
	}
	data := make([]byte, datagram*batch)
	for sent := 0; sent < fileSize && err == nil; sent += len(data) {
		err = out.Send(data, datagram)
	}
	return errors.Join(err, out.Close())
}

func onTestLAN(lan *net.Interface) bool {
	addresses, _ := lan.Addrs()
	return len(addresses) > 0 && (addresses[0].String() == "10.77.0.1/24" || addresses[0].String() == "10.77.0.2/24")
}
