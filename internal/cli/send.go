package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/transport"
)

func newSendCommand(out *console.Console) *cobra.Command {
	c := &sendCommand{out: out, loss: plan.DefaultLoss, outage: transport.AutoOutage}
	root := &cobra.Command{
		Use:   "par3send PATH... --to URL",
		Short: "Send files one way over a lossy network",
		Long: `Send files and directories to any number of par3recv, which need no way back.

Recovery packets make up for what the link loses. By default a transfer survives
5% random loss together with a 200 ms outage. Each PATH arrives under its base
name; "." sends the directory's contents, and "-" standard input.

Where there is a way back, --confirm and quic:// find the rate, repair on request
instead, and succeed only when the files are verified at the far end.`,
		Example: `  par3send photos image.iso --to udp://239.77.0.1:7700
  par3send backup.tar --to udp://10.0.0.2:7700 --rate 900M --loss 1%
  par3send news --to 'udp://[ff15::77]:7700' --rate 2M --loss 10% --outage 5s
  par3send image.iso --to udp://239.77.0.1:7700 --confirm 24
  par3send image.iso --to udp://239.77.0.1:7700 --confirm 24 --wait 5m --min-rate 50M
  par3send photos --to quic://10.0.0.2:7700 --identity sender.key --trust receiver.pub
  par3send photos --to file:photos.par3 --redundancy 20%
  par3send image.iso --to udp://239.77.0.1:7700 --rounds 0
  tar c photos | par3send - --name photos.tar --to udp://239.77.0.1:7700
  find repo -newer stamp -type f -print0 | par3send --files-from - --to udp://10.0.0.2:7700
  par3send logs --compress --to udp://10.0.0.2:7700
  par3send repo --mirror /var/lib/repo-state --last 'InRelease' --to udp://10.0.0.2:7700
  par3send --watch outbox --exclude '*.part' --after-send delete --to udp://10.0.0.2:7700
  par3send --watch library --rounds 0 --first 'alerts/*' --rate 5M --to udp://239.77.0.1:7700
  journalctl -f | par3send --feed - --to udp://10.0.0.2:7700
  par3send report.txt --to file:/dev/ttyUSB0 --rate 7680 --mtu 576
  par3send --image /dev/sdb --to udp://239.77.0.1:7700 --confirm 24`,
		Args: cobra.ArbitraryArgs,
		RunE: action(c.send),
	}
	planCommand := &cobra.Command{
		Use:   "plan PATH... | --size N | --image SOURCE",
		Short: "Print what a send would cost and survive",
		Example: `  par3send plan photos
  par3send plan --size 50GB --rate 1G --loss 2% --outage 3s`,
		RunE: action(c.plan),
	}
	planCommand.Flags().Var(size(&c.size), "size", "plan for one file of this size, such as 4GiB")
	c.addFlags(planCommand.Flags())
	c.addFlags(root.Flags())
	c.addWatchFlags(root.Flags())
	c.addFeedFlags(root.Flags())
	root.AddCommand(planCommand, newSimulateCommand(c), newCreateCommand(out), newExtendCommand(out))
	return finishRoot(root, out)
}

// A sendCommand is par3send and its subcommand plan.
type sendCommand struct {
	sender   transport.Sender
	out      *console.Console
	reporter *sendReporter // nil until the sender is configured

	keys             keyFlags
	choice           choice
	to, encryptTo    []string
	loss, redundancy float64
	outage           time.Duration
	size             int64
	image, feed      string
	folder           transport.Folder
}

// protection returns what the flags ask for, or the library's default.
func (c *sendCommand) protection(f *pflag.FlagSet) transport.Protection {
	switch {
	case f.Changed("redundancy"):
		return transport.Redundancy(c.redundancy)
	case f.Changed("loss") || f.Changed("outage"):
		return transport.Survive(c.loss, c.outage)
	}
	return transport.Protection{}
}

func (c *sendCommand) newReporter(f *pflag.FlagSet) *sendReporter {
	return &sendReporter{
		out:          c.out,
		byRedundancy: f.Changed("redundancy"),
		confirming:   c.sender.Confirm > 0,
		toppingUp:    c.sender.TopUp != "",
		wait:         c.sender.Wait,
		watching:     f.Changed("watch"),
		feeding:      c.feed != "",
		answered:     map[string]int{},
	}
}

// configure finishes the sender from the flags that were given.
func (c *sendCommand) configure(f *pflag.FlagSet) error {
	switch {
	case f.Changed("redundancy") && (f.Changed("loss") || f.Changed("outage")):
		return usageError{errors.New("--redundancy goes instead of --loss and --outage, not with them")}
	case f.Changed("timeout") && c.sender.Timeout == 0:
		return usageError{errors.New("--timeout must be above zero")}
	case !f.Changed("mirror") && (f.Changed("since") || f.Changed("last")):
		return usageError{errors.New("--since and --last need --mirror STATE")}
	}
	if err := c.checkRateFlags(f); err != nil {
		return usageError{err}
	}
	c.warnOfUntimedOutage()
	loaded, err := c.keys.load()
	if err != nil {
		return err
	}
	recipients, err := readPublicKeys(c.encryptTo)
	if err != nil {
		return err
	}
	s := &c.sender
	s.Identity = loaded.identity
	s.Trust = loaded.trust
	s.Secret = loaded.secret
	s.EncryptTo = recipients
	s.RecordFiles = c.out.JSON
	s.Exclude = c.choice.exclude
	s.Base = c.choice.base
	s.Protection = c.protection(f)
	c.reporter = c.newReporter(f)
	s.OnEvent = c.reporter.report
	if f.Changed("wait") && s.Wait == 0 { // to the library, 0 would mean the default
		s.Wait = -1
	}
	return nil
}

func (c *sendCommand) destinations() []transport.Endpoint {
	var to []transport.Endpoint
	for _, url := range c.to {
		to = append(to, transport.URL(url))
	}
	return to
}

func (c *sendCommand) checkUsage(f *pflag.FlagSet, paths []string) error {
	hasPaths := len(paths) > 0 || c.choice.list != ""
	switch watching := c.folder.Dir != ""; {
	case c.feed != "" && (hasPaths || watching || c.image != ""):
		return errors.New("--feed goes instead of paths, of --watch and of --image")
	case c.feed == "" && f.Changed("flush"):
		return errors.New("--flush needs --feed")
	case f.Changed("heartbeat") && !watching && c.feed == "" && !slices.Contains(paths, "-"):
		return errors.New("--heartbeat is for what may be idle: --watch, --feed, or a pipe")
	case c.image != "" && (hasPaths || watching):
		return errors.New("--image goes instead of paths, and of --watch")
	case watching && hasPaths:
		return errors.New("--watch goes instead of paths, and of a list of them")
	case !watching && (f.Changed("settle") || f.Changed("after-send")):
		return errors.New("--settle and --after-send need --watch DIR")
	case !watching && f.Changed("first"):
		return errors.New("--first needs --watch DIR")
	case !watching && !hasPaths && c.image == "" && c.feed == "":
		return errors.New("name the files or directories to send")
	case slices.Contains(paths, "-") && len(paths) > 1:
		return errors.New(`standard input goes alone; for a file named "-", write ./-`)
	case slices.Contains(paths, "-") && (f.Changed("exclude") || f.Changed("files-from") || f.Changed("base")):
		return errors.New("--exclude, --files-from and --base are for files, not for standard input")
	case len(c.to) == 0:
		return errors.New("say where to send with --to, such as --to udp://239.77.0.1:7700")
	}
	return nil
}

func (c *sendCommand) send(cmd *cobra.Command, paths []string) error {
	c.out.DataOnStdout = slices.Contains(c.to, "file:-")
	f := cmd.Flags()
	if err := c.checkUsage(f, paths); err != nil {
		return usageError{err}
	}
	if err := c.configure(f); err != nil {
		return err
	}
	if f.Changed("settle") { // to the library, 0 would mean the default
		c.folder.Settle = max(c.folder.Settle, 1)
	}
	if f.Changed("flush") { // likewise
		c.sender.Flush = max(c.sender.Flush, 1)
	}
	if f.Changed("heartbeat") && c.sender.Heartbeat == 0 {
		c.sender.Heartbeat = -1
	}
	if len(c.to) == 1 && c.sendsOver("udp") { // with several, nobody knows how many are where
		c.reporter.expected = c.sender.Confirm
	}
	c.out.NamesDestinations = len(c.to) > 1
	var err error
	switch {
	case c.folder.Dir != "":
		err = c.sender.Watch(cmd.Context(), c.folder, c.destinations()...)
	case c.feed != "":
		err = c.sendFeed(cmd.Context())
	case c.image != "":
		err = c.sender.Send(cmd.Context(), transport.Image(c.image), c.destinations()...)
	case slices.Contains(paths, "-"):
		err = c.sender.Send(cmd.Context(), transport.Pipe(os.Stdin), c.destinations()...)
	default:
		err = c.sendFiles(cmd.Context(), paths)
		err = hintAtImage(err, paths, "to copy it onto other disks, send it with: par3send --image %s")
	}
	runsUntilStopped := c.folder.Dir != "" || c.feed != "" || c.sender.Rounds == transport.Endless
	if runsUntilStopped && errors.Is(err, context.Canceled) {
		return nil
	}
	return c.advise(interruptible(err))
}

func (c *sendCommand) sendFiles(ctx context.Context, named []string) error {
	in, err := c.chooseFiles(named)
	if err != nil {
		return err
	}
	return c.sender.Send(ctx, in, c.destinations()...)
}

// chooseFiles reads any list. Its paths keep their directories, so it may set the sender's base.
func (c *sendCommand) chooseFiles(named []string) (transport.Input, error) {
	s := &c.sender
	paths, err := c.choice.paths(named)
	if err != nil || c.choice.list == "" {
		return transport.Paths(paths...), err
	}
	if s.Base == "" {
		s.Base, err = baseFor(paths)
		if err == nil && s.Base != "." {
			c.out.Sayf("the names are relative to %q; --base chooses another directory", s.Base)
		}
	}
	if s.Mirror != "" && s.Name == "" { // the first of the list would change from night to night
		s.Name = filepath.Base(source.ResolveDir(s.Base))
	}
	return transport.Paths(paths...), err
}

func (c *sendCommand) advise(err error) error {
	url := "quic://HOST:PORT"
	if i := slices.IndexFunc(c.to, func(to string) bool { return strings.HasPrefix(to, "quic:") }); i >= 0 {
		url = c.to[i]
	}
	untrusted, _ := errors.AsType[*transport.UntrustedError](err)
	hasOwnAdvice := wraps[*transport.BlocksLostError](err)
	switch {
	case errors.Is(err, transport.ErrChanged):
		return hinted(err, "send it again when nothing writes to it, or send a copy")
	case wraps[*transport.UnknownVersionError](err):
		return hinted(err, "type the version that the receiver has printed, or send everything with --since 0")
	case errors.Is(err, transport.ErrDamagedState):
		return hinted(err, "restore the state directory from a backup, or start a new mirror with an empty one")
	case errors.Is(err, transport.ErrNoTrust):
		return explainNoTrust(err, url)
	case untrusted != nil && !untrusted.Ours:
		return hinted(err, "if that is the right receiver, give its public key file, or its ID: --trust "+untrusted.Key)
	case untrusted != nil && c.sender.Identity != nil:
		return hinted(err, fmt.Sprintf("start the receiver with: par3recv --listen %s --out DIR --trust %s.pub",
			url, keyStem(c.keys.identity)))
	case untrusted != nil:
		return hinted(err, "that key was made for this run; for one that the receiver can trust:", "  par3send keygen sender",
			"  par3recv --listen "+url+" --out DIR --trust sender.pub", "and send with --identity sender.key")
	case errors.Is(err, transport.ErrUnreachable):
		return hinted(err, "is 'par3recv --listen "+url+"' running, and does UDP reach it both ways?")
	case errors.Is(err, transport.ErrUnconfirmed) && c.sender.Confirm > 0 && !hasOwnAdvice:
		return hinted(err, c.reporter.unconfirmedHints(c.sender.Confirm)...)
	}
	return err
}

func (c *sendCommand) plan(cmd *cobra.Command, paths []string) error {
	f := cmd.Flags()
	inputs := []bool{len(paths) > 0 || c.choice.list != "", f.Changed("size"), c.image != ""}
	if given := slices.DeleteFunc(inputs, func(isGiven bool) bool { return !isGiven }); len(given) != 1 {
		return usageError{errors.New("give either paths or --size, or --image")}
	}
	if err := c.configure(f); err != nil {
		return err
	}
	if len(c.to) > 1 {
		return usageError{errors.New("plan takes one --to")}
	}
	in, err := c.chooseFiles(paths)
	if err != nil {
		return err
	}
	if f.Changed("size") {
		in = transport.Size(c.size)
	}
	if c.image != "" {
		in = transport.Image(c.image)
	}
	var to transport.Endpoint
	if len(c.to) == 1 {
		to = transport.URL(c.to[0])
	}
	p, err := c.sender.Plan(cmd.Context(), in, to)
	if err != nil {
		return c.advise(hintAtImage(interruptible(err), paths, "to plan its copy onto other disks: par3send plan --image %s"))
	}
	c.reporter.printPlan(p)
	return nil
}
