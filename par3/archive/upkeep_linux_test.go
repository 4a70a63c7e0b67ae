package archive

import (
	"context"
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/par3cast/par3cast/internal/safefs"
)

func TestNewVolumesAreOpenToTheSameUsers(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		lost := s.create(c, "set").Written[0]
		must(s.T, os.Remove(lost))
		for path := range s.stored() {
			must(s.T, os.Chmod(path, 0o640))
			if os.Getuid() == 0 {
				must(s.T, os.Chown(path, 1234, 1235))
			}
		}
		s.renew(s.set("set"))
		model, err := os.Stat(s.set("set"))
		must(s.T, err)
		got, err := os.Stat(lost)
		must(s.T, err)
		if got.Mode() != model.Mode() || safefs.OwnerOf(got) != safefs.OwnerOf(model) {
			s.Errorf("the volume has the mode %v and the owner %v", got.Mode(), safefs.OwnerOf(got))
		}
	})
}

func TestWhatOnlyHasAVolumesNameHoldsNothingUp(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		volume := s.create(c, "set").Written[0]
		for _, put := range []func() error{
			func() error { return syscall.Mkfifo(volume, 0o600) },
			func() error { return os.Symlink("/dev/zero", volume) },
			func() error { return os.Symlink(s.dir, volume) },
			func() error { return os.Symlink(volume, volume) },
		} {
			must(s.T, os.Remove(volume))
			must(s.T, put())
			s.protection(s.set("set"), volume)
			s.renew(s.set("set"))
		}
	})
}

func TestScanOfEndlessBytesCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := new(Repairer).Verify(ctx, "/dev/zero"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
