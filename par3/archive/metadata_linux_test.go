package archive

import (
	"errors"
	"os"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func TestMetadataIsAppliedOnlyOnRequest(t *testing.T) {
	eachDialect(t, fstest.MapFS{"d/file": testtree.File(1, 100)}, func(s *shelf, c Creator) {
		file, link := s.path("d/file"), s.path("link")
		if unix.Setxattr(file, "user.colour", []byte("blue"), 0) != nil || os.Chown(file, 4242, 4343) != nil {
			s.Skip("needs root and extended attributes")
		}
		must(s.T, os.Link(file, link), os.Chmod(file, 0o755|os.ModeSetuid))
		c.Data, c.Metadata = true, true
		s.create(c, "set")
		for _, asked := range []bool{false, true} {
			must(s.T, os.Remove(file), os.Remove(link))
			_, err := (&Repairer{Base: s.dir, Metadata: asked}).Repair(s.Context(), s.set("set"))
			var stat unix.Stat_t
			must(s.T, err, unix.Stat(link, &stat))
			size, _ := unix.Getxattr(file, "user.colour", nil)
			if (stat.Uid == 4242) != asked || (stat.Mode&unix.S_ISUID != 0) != asked || (size == 4) != asked || (stat.Nlink == 2) != (c.Dialect == packetio.Standard) {
				s.Errorf("asked %v: owner %d, mode %o, %d links, an attribute of %d bytes", asked, stat.Uid, stat.Mode, stat.Nlink, size)
			}
		}
	})
}

func TestWhatRootKeepsStaysTheUsers(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	eachDialect(t, fstest.MapFS{"d/a": testtree.File(1, 5000)}, func(s *shelf, c Creator) {
		const user = 12345
		s.create(c, "set")
		s.write("d/a", s.tree["d/a"].Data[:4999])
		if err := errors.Join(os.Chown(s.dir, user, user), os.Chown(s.path("d"), user, user)); err != nil {
			s.Skip(err)
		}
		_, err := (&Repairer{Base: s.dir}).Repair(s.Context(), s.set("set"))
		must(s.T, err)
		for _, dir := range []string{".par3cast", ".par3cast/replaced", ".par3cast/replaced/d"} {
			if info, err := os.Stat(s.path(dir)); err != nil || safefs.OwnerOf(info).UID != user {
				s.Errorf("%s is not the user's: %v", dir, err)
			}
		}
	})
}
