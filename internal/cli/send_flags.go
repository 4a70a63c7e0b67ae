package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// addShapeFlags adds those that a simulation has too.
func (c *sendCommand) addShapeFlags(f *pflag.FlagSet) {
	f.Var(parsed(&c.sender.Rate, parseRate, "rate"), "rate",
		"bits per second, headers included: 500k, 1.5G, 10MB/s, max, or auto to follow the receivers' answers "+
			"(default auto with --confirm or QUIC, and 90M on one-way UDP)")
	f.Var(parsed(&c.sender.MaxRate, parseRateBound, "rate"), "max-rate", "never send faster than this")
	f.Var(share(&c.loss), "loss", "random loss to survive (default 5%)")
	f.Var(duration(&c.outage), "outage", "outage to survive together with --loss (default 200ms or 1% of the send, whichever is more)")
	f.Var(share(&c.redundancy), "redundancy", "recovery blocks as a share of the input, instead of --loss and --outage")
	f.Var(parsed(&c.sender.Rounds, parseRounds, "number"), "rounds",
		"send this many times, so that receivers can join late; 0 is endless, and with --watch repeats the whole folder (default 1)")
	f.Var(positive(&c.sender.MTU), "mtu", "largest IP packet (default the route's, but at most 1500)")
	f.Var(parsed(&c.sender.Dialect, packetio.ParseDialect, "dialect"), "format", "Par3 dialect: standard or draft2021 (default standard)")
	f.StringVar(&c.sender.Code, "code", "", "the erasure code's `matrix`: fft, cauchy or sparse (default the best for --format)")
	memoryFlag(f, &c.sender.Memory)
	f.StringVar(&c.sender.Impair, "impair", "",
		"simulate a bad link with a `list` of faults, such as loss=5%,burst=20,outage=300ms@1s,reorder=1%,dup=1%,corrupt=0.1%,seed=1")
}

func (c *sendCommand) addFlags(f *pflag.FlagSet) {
	f.StringArrayVar(&c.to, "to", nil,
		"destination `URL`: udp://HOST:PORT (multicast, broadcast or unicast), quic://HOST:PORT, "+
			"or file:NAME (file:- is standard output); may be repeated")
	f.Var(single(&c.image, "source"), "image", "instead of paths, send this block device or image file, for par3recv --image to write in place")
	c.choice.addFlags(f, "name files by their paths relative to this directory (default each PATH's base name)")
	c.addBundleFlags(f)
	c.addShapeFlags(f)
	f.Var(single(&c.sender.TopUp, "amount"), "top-up", "complete an earlier send with new recovery blocks: a share such as 5%, or the ticket that the receiver printed")
	f.Var(positive(&c.sender.Confirm), "confirm", "repair on request until this many UDP receivers (par3recv --feedback) have verified the files")
	f.Var(parsed(&c.sender.MinRate, parseRateBound, "rate"), "min-rate",
		"with --confirm, do not wait for a receiver slower than this; it gets files after the others, and is cut off from a pipe")
	f.Var(duration(&c.sender.Wait), "wait",
		"with --confirm N, how long to wait for N receivers before starting (default 2s, or --timeout for a pipe or a feed)")
	f.Var(duration(&c.sender.Timeout), "timeout",
		"give up when --confirm or QUIC makes no progress, or the link is down, for this long (default 1m)")
	c.keys.add(f, &c.sender.Insecure, "sign transfers", "a QUIC receiver with")
	f.StringArrayVar(&c.encryptTo, "encrypt-to", nil,
		"encrypt for the receivers whose public keys are in `F.pub`; may be repeated")
	f.StringVar(&c.sender.Interface, "interface", "", "`name` or address of the interface to send on (default the route's)")
	f.Var(positive(&c.sender.TTL), "ttl", "hops that a packet may take (default 1 for multicast)")
	f.StringVar(&c.sender.Name, "name", "", "the transfer's `label` (default the first PATH's name)")
	f.StringVar(&c.sender.Comment, "comment", "", "`text` to send along as a Par3 comment")
}

func (c *sendCommand) addBundleFlags(f *pflag.FlagSet) {
	f.BoolVar(&c.sender.Compress, "compress", false, "compress with zstd, skip holes, and send repeated content once")
	f.Var(single(&c.sender.Mirror, "dir"), "mirror",
		"send only changes and deletions, and keep track of them in this state directory; implies --compress")
	f.Var(single(&c.sender.Since, "version"), "since",
		"with --mirror, the version that the receiver has, or several with commas; 0 sends everything (default the last)")
	f.StringArrayVar(&c.sender.Last, "last", nil,
		"with --mirror, put files that match this `glob` in place last; may be repeated, and applies in the order given")
}

func (c *sendCommand) addWatchFlags(f *pflag.FlagSet) {
	f.Var(single(&c.folder.Dir, "dir"), "watch", "send whatever appears in this folder, until stopped")
	f.Var(duration(&c.folder.Settle), "settle", "with --watch, how long a file must stay unchanged before it is sent (default 2s)")
	f.StringArrayVar(&c.sender.First, "first", nil, "with --watch, files that match this `glob` overtake all others; may be repeated")
	f.Func("after-send", "with --watch, the `action` for a file that was sent: keep, delete or move:DIR (default keep)", c.setAfterSend)
}

func (c *sendCommand) addFeedFlags(f *pflag.FlagSet) {
	f.Var(single(&c.feed, "from"), "feed", "forward messages: the lines of standard input (-), or the datagrams that reach udp://HOST:PORT")
	f.Var(duration(&c.sender.Flush), "flush", "with --feed, how long to gather messages before sending them (default 50ms)")
	f.Var(duration(&c.sender.Heartbeat), "heartbeat",
		"time between heartbeats of an idle feed, pipe or watched folder; 0 sends none (default 250ms, or longer at a low --rate)")
}

func (c *sendCommand) setAfterSend(action string) error {
	c.folder.Delete = action == "delete"
	c.folder.MoveTo = ""
	if action == "keep" || action == "delete" {
		return nil
	}
	dir, moves := strings.CutPrefix(action, "move:")
	if !moves || dir == "" {
		return errors.New("use keep, delete or move:DIR")
	}
	c.folder.MoveTo = dir
	return nil
}

func parseRounds(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("%q is not a whole number from 0 up", text)
	}
	if n == 0 {
		return transport.Endless, nil
	}
	return n, nil
}
