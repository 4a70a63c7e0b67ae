package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/par3cast/par3cast/internal/cli/relay"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

func checkFeedURL(url string) error {
	if url != "-" && !strings.HasPrefix(url, "udp://") {
		return usageError{fmt.Errorf("--feed takes - or udp://HOST:PORT, and not %q", url)}
	}
	return nil
}

func (c *sendCommand) sendFeed(ctx context.Context) error {
	if err := checkFeedURL(c.feed); err != nil {
		return err
	}
	source, err := c.openFeed(ctx)
	if err != nil {
		return err
	}
	err = c.sender.Send(ctx, transport.Feed(source.Messages), c.destinations()...)
	reading := source.Close()
	if total := c.reporter.droppedInAll.Load(); total > 0 && ctx.Err() != nil { // a signal is no failure, so no error says it
		warn(c.out, fmt.Sprintf("in all, %s may not have arrived", units.Count(total, "message")))
	}
	return cmp.Or(reading, err)
}

func (c *sendCommand) openFeed(ctx context.Context) (*relay.Source, error) {
	if c.feed == "-" {
		return relay.ReadLines(os.Stdin), nil
	}
	source, err := relay.ReadDatagrams(ctx, c.feed, func(lost int64) {
		message := units.Count(lost, "message") + " dropped, for coming faster than they could be read"
		c.reporter.dropped(transport.Dropped{Messages: lost, Reason: transport.DropTooFast, Message: message})
	})
	if errors.Is(err, relay.ErrAddress) {
		return nil, usageError{err}
	}
	if err != nil {
		return nil, err
	}
	c.sender.Shed = true // nothing can make their senders wait
	c.out.Sayf("taking messages on %s", source.URL)
	c.out.Record(listeningEvent{URL: source.URL})
	return source, nil
}

func (c *receiveCommand) receiveFeed(ctx context.Context, reporter *receiveReporter) error {
	if err := checkFeedURL(c.feed); err != nil {
		return err
	}
	sink, err := c.openFeed(ctx)
	if err != nil {
		return err
	}
	c.receiver.OnMessage = sink.Put
	err = c.receiveObserved(ctx, reporter)
	if closing := sink.Close(); closing != nil && !errors.Is(err, closing) {
		return closing
	}
	return err
}

func (c *receiveCommand) openFeed(ctx context.Context) (relay.Sink, error) {
	if c.feed == "-" {
		return relay.WriteLines(ctx, os.Stdout), nil
	}
	sink, err := relay.WriteDatagrams(c.feed, func(message string) { warn(c.out, message) })
	if errors.Is(err, relay.ErrAddress) {
		return nil, usageError{err}
	}
	return sink, err
}
