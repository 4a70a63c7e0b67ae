package file

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/seal"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func expectContent(t *testing.T, name, want string) {
	t.Helper()
	if got, err := os.ReadFile(name); string(got) != want {
		t.Errorf("%s has %q (%v), want %q", filepath.Base(name), got, err, want)
	}
}

func TestAppendingKeepsWhatIsThere(t *testing.T) {
	name := filepath.Join(t.TempDir(), "log")
	for _, text := range []string{"first ", "second"} {
		s := NewSender(t.Context(), name, SendOptions{Append: true})
		must(t, s.Send([]byte(text), len(text)), s.Close())
	}
	expectContent(t, name, "first second")
}

func TestSyncFailsUnlessTheNamedFileHasAll(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("an open file cannot be moved")
	}
	for what, disturb := range map[string]func(name string) error{
		"removed":   os.Remove,
		"rotated":   func(name string) error { return os.Rename(name, name+".1") },
		"replaced":  func(name string) error { return errors.Join(os.Remove(name), os.WriteFile(name, nil, 0o600)) },
		"truncated": func(name string) error { return os.Truncate(name, 0) },
	} {
		name := filepath.Join(t.TempDir(), "log")
		s := NewSender(t.Context(), name, SendOptions{Append: true})
		must(t, s.Send(make([]byte, 2*bufferSize), 1), disturb(name))
		if err := s.Sync(); !errors.Is(err, link.ErrUnavailable) {
			t.Errorf("%s while open: got %v", what, err)
		}

		// Between two transfers it does no harm.
		must(t, s.Send([]byte("old"), 3), s.Sync(), disturb(name))
		must(t, s.Send([]byte("new"), 3), s.Close())
		expectContent(t, name, "new")
	}
}

func sendSealed(t *testing.T, name string, datagram []byte) error {
	t.Helper()
	secret, err := seal.NewSecret(make([]byte, 32))
	must(t, err)
	s, err := seal.NewSender(NewSender(t.Context(), name, SendOptions{MTU: 1500, Append: true, Sealed: true}), secret, nil)
	must(t, err)
	return errors.Join(s.Send(datagram, len(datagram)), s.Close())
}

func TestTornSealedDatagramSwallowsNothing(t *testing.T) {
	const size = 100
	for torn := range int64(size + seal.Overhead) {
		name := filepath.Join(t.TempDir(), "log")
		must(t, sendSealed(t, name, make([]byte, size)), os.Truncate(name, torn), sendSealed(t, name, []byte("new")))
		stream, err := os.ReadFile(name)
		must(t, err)

		var last []byte
		scanner := bufio.NewScanner(bytes.NewReader(stream))
		scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) { return seal.Split(data, atEOF, link.MaxMTU) })
		for scanner.Scan() {
			last = bytes.Clone(scanner.Bytes())
		}
		if !bytes.Equal(last, stream[len(stream)-len("new")-seal.Overhead:]) {
			t.Errorf("after %d bytes of a datagram, the next is lost", torn)
		}
	}
}

func TestSealedAndPlainAreNotMixed(t *testing.T) {
	plain, sealed := filepath.Join(t.TempDir(), "plain"), filepath.Join(t.TempDir(), "sealed")
	must(t, os.WriteFile(plain, bytes.Repeat([]byte("PAR3\x00PKT"), 10), 0o600), sendSealed(t, sealed, []byte("x")))
	if sendSealed(t, plain, []byte("x")) == nil {
		t.Error("sealed datagrams were added to packets")
	}
	if NewSender(t.Context(), sealed, SendOptions{Append: true}).Send([]byte("x"), 1) == nil {
		t.Error("packets were added to sealed datagrams")
	}
}
