package cli

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

// reported returns what "par3recv --json" writes for some events.
func reported(events ...transport.Event) (stdout, stderr string) {
	var json, messages strings.Builder
	out := console.New(context.Background(), "par3recv", &json, &messages)
	out.JSON = true
	reporter := &receiveReporter{out: out}
	for _, e := range events {
		reporter.report(e)
	}
	out.Close()
	return json.String(), messages.String()
}

func TestTextFromTheWireIsEscaped(t *testing.T) {
	const hostile = "é😀\x1b[2J\u009b\u202e\xff\r"
	_, said := reported(
		transport.Complete{Name: hostile},
		transport.Incomplete{Name: hostile, Creator: hostile + ".", Missing: []string{hostile}},
		transport.Warning{Message: hostile},
		transport.Refused{Message: hostile})
	if got := strings.Count(said, `é😀\x1b[2J\u009b\u202e\xff\r`); got != 6 {
		t.Errorf("%d of 6 texts were escaped:\n%q", got, said)
	}
}

func TestHintFitsTheKindOfLoss(t *testing.T) {
	advice := regexp.MustCompile(`(--outage|--loss|--rate)( \d\S*)?`)
	for _, c := range []struct {
		outage                  time.Duration
		lost, inOutage, dropped int64 // of 1000
		want                    string
	}{
		{lost: 200, want: "--loss 21%"},
		{lost: 30},
		{lost: 400, inOutage: 400, outage: 2 * time.Second, want: "--outage 2.2s"},
		{lost: 420, inOutage: 400, outage: 1234 * time.Millisecond, want: "--outage 1.4s"},
		{lost: 520, inOutage: 400, outage: 100 * time.Second, want: "--outage 1m50s, --loss 21%"},
		{lost: 100, inOutage: 100, outage: 20 * time.Millisecond, want: "--outage 200ms"},
		{lost: 400, inOutage: 400, want: "--outage"},
		{lost: 100, dropped: 300, want: "--rate"},
	} {
		events, said := reported(transport.Incomplete{
			Losses:       transport.Losses{Datagrams: 1000, LinkLosses: c.lost, LocalDrops: c.dropped},
			Outage:       c.outage,
			OutageLosses: c.inOutage,
		})
		if got := strings.Join(advice.FindAllString(said, -1), ", "); got != c.want {
			t.Errorf("%+v: got %q", c, said)
		}
		if _, err := units.ParseDuration(outageToPlan(c.outage).String()); err != nil {
			t.Errorf("the advice cannot be pasted: %v", err)
		}
		if c.outage == 2*time.Second && !strings.Contains(events, `"local_drops":0,"outage_seconds":2,"time":`) {
			t.Errorf("the event is %s", events)
		}
	}
}

func TestMessagesNameTheFlagThatHelps(t *testing.T) {
	for want, cause := range map[string]error{
		"it has 2.00 KiB, and the limit is 1.00 KiB (--max-size)": &limits.SizeError{Bytes: 2048, Limit: 1024},
		"it has 4 files, and the limit is 3 (--max-files)":        &limits.CountError{Count: 4, Limit: 3},
		"and links, and the limit is 3 (--max-files)":             &limits.CountError{Count: 9999, Limit: 3, NotFiles: true},
		"is kept in reserve unless --max-size is given":           &limits.RoomError{Needed: 1000, Free: 1024, Reserve: 51},
		"entries, the most that --max-files allows":               inputset.ErrTooManyEntries,
		"more; if that is as meant, allow it with --max-files":    &inputset.UnfoldError{Entries: 9},
		"than the one given here (--secret)":                      seal.DropError{Cause: seal.SecretWrong},
		"this one's private key (--identity)":                     seal.DropError{Cause: seal.IdentityMissing},
		"this one's public key (--encrypt-to)":                    seal.DropError{Cause: seal.OtherRecipients},
	} {
		one := fmt.Errorf("cannot go on: %w; the end", cause)
		err := errors.Join(one, transport.ErrRefused, one)
		events, said := reported(transport.Refused{Message: err.Error(), Err: err}, transport.Warning{Message: one.Error(), Err: one})
		want += "; the end"
		if strings.Count(events, want) != 3 || strings.Count(said, want) != 3 {
			t.Errorf("want %q thrice in each of:\n%s%s", want, events, said)
		}
	}
	_, said := reported(transport.Refused{Message: "no", Err: signing.ErrUnsigned})
	if !strings.Contains(said, "no; its sender needs --identity") {
		t.Errorf("got %q", said)
	}
}
