package main

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
)

const tcpAddress = "10.77.0.2:7700"

// tcpCopy is this program at both ends. The kernel moves the bytes by itself, and nothing is hashed.
func tcpCopy() tool {
	self, _ := os.Executable() // without it, the peer is reported as missing
	return tool{receive: self + " -tcp receive", send: self + " -tcp send"}
}

func runTCP(ctx context.Context, role string) error {
	if lan, err := net.InterfaceByName("eth0"); err != nil || !onTestLAN(lan) {
		return errors.New("the TCP peer runs only inside the benchmark's own LAN")
	}
	if role == "receive" {
		return receiveTCP(ctx)
	}
	return sendTCP(ctx)
}

func onTestLAN(lan *net.Interface) bool {
	addresses, _ := lan.Addrs()
	return len(addresses) > 0 && (addresses[0].String() == "10.77.0.1/24" || addresses[0].String() == "10.77.0.2/24")
}

func sendTCP(ctx context.Context) error {
	f, err := os.Open("file")
	if err != nil {
		return err
	}
	defer f.Close()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", tcpAddress)
	if err != nil {
		return err
	}
	_, err = io.Copy(conn, f)
	return errors.Join(err, conn.Close())
}

func receiveTCP(ctx context.Context) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", tcpAddress)
	if err != nil {
		return err
	}
	conn, err := listener.Accept()
	if err := errors.Join(err, listener.Close()); err != nil {
		return err
	}
	f, err := os.Create("file")
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	_, err = io.Copy(f, conn)
	return errors.Join(err, f.Close(), conn.Close())
}
