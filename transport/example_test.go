package transport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/par3cast/par3cast/simnet"
	"github.com/par3cast/par3cast/transport"
)

// This is the README's sample. It sends five bytes over loopback, and needs no disk.
func Example() {
	ctx := context.Background()
	receiver := transport.Receiver{Once: true, OnFile: func(f transport.IncomingFile) error {
		content, err := io.ReadAll(f.Content)
		fmt.Printf("%s: %s\n", f.Path, content)
		return err
	}}
	listener, err := receiver.Listen(ctx, transport.URL("udp://127.0.0.1:0"))
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		var sender transport.Sender
		err := sender.Send(ctx, transport.Bytes("greeting", []byte("hello")), transport.URL(listener.URL))
		if err != nil {
			log.Fatal(err)
		}
	}()
	if err := listener.Receive(ctx); err != nil {
		log.Fatal(err)
	}
	// Output: greeting: hello
}

// This sends a feed of messages through a simulated network that loses a twentieth of them.
func ExampleFeed() {
	ctx := context.Background()
	network := simnet.New(1, simnet.Link{Loss: 0.05})
	near, errNear := network.Listen("10.0.0.1:0")
	far, errFar := network.Listen("10.0.0.2:7700")
	if err := errors.Join(errNear, errFar); err != nil {
		log.Fatal(err)
	}
	receiver := transport.Receiver{Once: true, OnMessage: func(m transport.Message) error {
		fmt.Printf("%s\n", m.Data)
		return nil
	}}
	listener, err := receiver.Listen(ctx, transport.Conn(far, nil))
	if err != nil {
		log.Fatal(err)
	}
	received := make(chan error)
	go func() { received <- listener.Receive(ctx) }()

	messages := make(chan []byte, 2)
	messages <- []byte("first")
	messages <- []byte("second")
	close(messages)
	var sender transport.Sender
	fmt.Println(sender.Send(ctx, transport.Feed(messages), transport.Conn(near, far.LocalAddr())), <-received)
	// Output:
	// first
	// second
	// <nil> <nil>
}

func ExampleSender_Plan() {
	var sender transport.Sender
	plan, err := sender.Plan(context.Background(), transport.Size(64<<20), transport.Endpoint{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2f wire bytes a file byte, for %v of loss and %v of outage\n",
		float64(plan.WireBytes)/float64(plan.Bytes), plan.SurvivesLoss, plan.SurvivesOutage)
	// Output: 1.17 wire bytes a file byte, for 0.05 of loss and 200ms of outage
}
