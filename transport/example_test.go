package transport_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/transport"
)

// This sends a file over loopback, throwing a tenth of the packets away.
func Example() {
	inbox, err := os.MkdirTemp("", "inbox")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(inbox) }()
	ctx, sent := context.Background(), make(chan error)

	send := func(url string) {
		sender := transport.Sender{Protection: transport.Survive(0.2, 20*time.Millisecond), Impair: "loss=10%,seed=1"}
		files := fstest.MapFS{"report.txt": {Data: make([]byte, 50_000)}}
		sent <- sender.Send(ctx, transport.FS(files), transport.URL(url))
	}
	receiver := transport.Receiver{Out: inbox, Once: true, OnEvent: func(e transport.Event) {
		switch e := e.(type) {
		case transport.Listening:
			go send(e.URL)
		case transport.File:
			fmt.Println(e.Path, e.Bytes)
		}
	}}
	fmt.Println(receiver.Receive(ctx, transport.URL("udp://127.0.0.1:0")), <-sent)
	// Output:
	// report.txt 50000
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
