package cli

import (
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

// FuzzFlagValues gives one text to every flag, and to the parsers behind them. It runs no command.
func FuzzFlagValues(f *testing.F) {
	for _, seed := range []string{"5%", "1.5GiB", "10MB/s", "7d", "move:x", "udp://[::1]:7?source=::1", "loss=5%,outage=1s@2s", "\x1b[2J\u009b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, root := range Commands() {
			for _, cmd := range append([]*cobra.Command{root}, root.Commands()...) {
				cmd.Flags().VisitAll(func(flag *pflag.Flag) { _ = flag.Value.Set(text) })
			}
		}
		_, _ = impair.Parse(text)
		_, _ = parseSecret([]byte(text))
		_ = transport.URL(text).String()
		bytes, _ := units.ParseSize(text)
		rate, _ := units.ParseRate(text)
		share, _ := units.ParseShare(text)
		time, _ := units.ParseDuration(text)
		if bytes < 0 || !(rate >= 0) || !(share >= 0) || time < 0 {
			t.Errorf("%q gives %v, %v, %v, %v", text, bytes, rate, share, time)
		}
	})
}

// FuzzOutput holds both kinds of output to printable text, whatever the wire says.
func FuzzOutput(f *testing.F) {
	f.Add("\x1b]0;title\a\u009b2J\u202e\r\x7f\xff")
	f.Fuzz(func(t *testing.T, text string) {
		events, messages := reported(
			transport.File{Path: text}, transport.Complete{Name: text}, transport.Warning{Message: text}, transport.Refused{Message: text},
			transport.Incomplete{Name: text, Creator: text, Missing: []string{text}, Ticket: "T"},
			transport.Missed{Name: text, Message: text, Files: &transport.MissedFiles{Paths: []string{text}}},
		)
		printed := events + messages
		if strings.ContainsFunc(printed, func(r rune) bool { return r != '\n' && unicode.IsControl(r) || r == '\u202e' }) {
			t.Errorf("printed %s", strconv.Quote(printed))
		}
	})
}

func TestSecretIsTheSameHoweverItIsSaved(t *testing.T) {
	for _, saved := range []string{"a long secret", "a long secret\n", "\ufeffa long  secret \r\n\r\n", "\xff\xfea\x00 \x00l\x00o\x00n\x00g\x00 \x00s\x00e\x00c\x00r\x00e\x00t\x00\r\x00\n\x00"} {
		if got, err := parseSecret([]byte(saved)); string(got) != "a long secret" {
			t.Errorf("%q: got %q, %v", saved, got, err)
		}
	}
	for _, binary := range []string{" \xff\x01\x02 \x03\x04\x05\n", "\x00 nul \x00 \n"} {
		if got, err := parseSecret([]byte(binary)); string(got) != binary {
			t.Errorf("%q became %q, %v", binary, got, err)
		}
	}
	if _, err := parseSecret([]byte("short\n\n\n\n")); err == nil {
		t.Error("a short secret was taken")
	}
}
