package relay

import (
	"bytes"
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/par3cast/par3cast/transport"
)

func TestEachMessageIsOneLine(t *testing.T) {
	var out bytes.Buffer
	sink := WriteLines(t.Context(), &out)
	for _, message := range []string{"plain", "ended\n", "two\nlines", "", "dos\r\n"} {
		if err := sink.Put(transport.Message{Data: []byte(message), More: true}); err != nil {
			t.Fatal(err)
		}
	}
	if err := sink.Close(); err != nil || out.String() != "plain\nended\ntwo\\nlines\n\ndos\r\n" {
		t.Errorf("got %q and %v", &out, err)
	}
}

func TestLastMessageOfAMomentIsWrittenAtOnce(t *testing.T) {
	reader, writer := io.Pipe()
	_ = reader.Close()
	if err := WriteLines(t.Context(), writer).Put(transport.Message{}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func TestDatagramThatIsNotPassedOnIsALoss(t *testing.T) {
	source, err := ReadDatagrams(t.Context(), "udp://127.0.0.1:0", func(int64) {})
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	var warnings int
	sink, err := WriteDatagrams(source.URL, func(string) { warnings++ })
	if err != nil {
		t.Fatal(err)
	}
	if err := sink.Put(transport.Message{Data: make([]byte, transport.MaxMessage)}); err != nil || warnings != 1 {
		t.Errorf("got %v, after %d warnings", err, warnings)
	}
	if err := sink.Close(); !errors.Is(err, transport.ErrIncomplete) {
		t.Errorf("got %v", err)
	}
}

func TestBurstThatOverflowsTheSocketIsReported(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux counts what a socket drops")
	}
	var lost int64
	source, err := ReadDatagrams(t.Context(), "udp://127.0.0.1:0", func(messages int64) { lost += messages })
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("udp", strings.TrimPrefix(source.URL, "udp://"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	message := make([]byte, 60000)
	for range 4000 {
		_, _ = conn.Write(message) // lost is checked
	}
	if err := source.Close(); err != nil || lost == 0 {
		t.Errorf("%d were reported: %v", lost, err)
	}
}

func TestFailedReadIsReported(t *testing.T) {
	broken := errors.New("broken")
	source := ReadLines(iotest.ErrReader(broken))
	if _, isOpen := <-source.Messages; isOpen || !errors.Is(source.Close(), broken) {
		t.Error("it passed for the end")
	}
}

func FuzzReadLines(f *testing.F) {
	f.Add("a\r\n\nb", 0)
	f.Add("\nrest\n", transport.MaxMessage)
	f.Add("\nrest\n", 3*transport.MaxMessage)
	f.Fuzz(func(t *testing.T, text string, padding int) {
		text = strings.Repeat("x", min(max(padding, 0), 4*transport.MaxMessage)) + text
		var got, want []string
		for line := range strings.Lines(text) {
			line = strings.TrimSuffix(line, "\n")
			want = append(want, line[:min(len(line), transport.MaxMessage+1)])
		}
		source := ReadLines(strings.NewReader(text))
		for message := range source.Messages {
			got = append(got, string(message))
		}
		if err := source.Close(); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %d messages for %d lines: %v", len(got), len(want), err)
		}
	})
}
