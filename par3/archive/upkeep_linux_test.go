package archive

import (
	"os"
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
