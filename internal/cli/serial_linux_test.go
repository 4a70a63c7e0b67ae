package cli

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func TestSerialPortsAreSetToRawMode(t *testing.T) {
	w := newWorkplace(t)
	nearWire, nearPort := w.pseudoTerminal()
	farWire, farPort := w.pseudoTerminal()
	go func() { _, _ = io.Copy(farWire, nearWire) }()
	want := testtree.Bytes(1, 50_000)
	w.check(os.WriteFile(w.path("data"), want, 0o600))

	receiver := exec.CommandContext(t.Context(), "par3recv", "--listen", "file:"+farPort.Name(), "--out", w.path("out"), "--once", "--timeout", "1m")
	w.check(receiver.Start())
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		mode, err := unix.IoctlGetTermios(int(farPort.Fd()), unix.TCGETS)
		if w.check(err); mode.Lflag&unix.ICANON == 0 {
			break
		}
	}
	w.send("data", "--to", "file:"+nearPort.Name(), "--redundancy", "0%")
	w.check(receiver.Wait())
	if got, err := os.ReadFile(w.path("out/data")); !bytes.Equal(got, want) {
		t.Errorf("the file differs: %v", err)
	}

	sender := exec.CommandContext(t.Context(), "par3send", w.path("data"), "--to", "file:-")
	var said bytes.Buffer
	_, sender.Stdout = w.terminal()
	sender.Stderr = &said
	if w.check(sender.Run()); !bytes.Contains(said.Bytes(), []byte("raw mode")) {
		t.Errorf("got %s", &said)
	}
}
