//go:build unix

package file

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestPipeThatNobodyReadsIsGivenUp(t *testing.T) {
	name := filepath.Join(t.TempDir(), "fifo")
	must(t, syscall.Mkfifo(name, 0o600))
	tooMuch := make([]byte, 4<<20)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	check := func() {
		impatient := NewSender(t.Context(), name, SendOptions{Patience: time.Nanosecond})
		if err := impatient.Send(tooMuch, 1); err == nil || !strings.Contains(err.Error(), "nothing has read") {
			t.Errorf("without patience: got %v", err)
		}
		stopped := NewSender(cancelled, name, SendOptions{})
		if err := stopped.Send(tooMuch, 1); !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled: got %v", err)
		}
		must(t, impatient.Close(), stopped.Close())
	}
	check()

	idle, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	must(t, err)
	defer idle.Close()
	check()
}
