package archive

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

var guarded = fstest.MapFS{"a": testtree.File(1, 150_000), "b": testtree.File(2, 50_001)}

// stored returns the content of each file beside the set, by its path.
func (s *shelf) stored() map[string][]byte {
	paths, err := filepath.Glob(filepath.Join(s.store, "[^.]*"))
	must(s.T, err)
	files := map[string][]byte{}
	for _, path := range paths {
		files[path], err = os.ReadFile(path)
		must(s.T, err)
	}
	return files
}

// protection verifies strictly, and expects just some .par3 files to be damaged.
func (s *shelf) protection(name string, damaged ...string) *Protection {
	s.Helper()
	reports, err := (&Repairer{Base: s.dir, Strict: true}).Verify(s.Context(), name)
	if len(reports) != 1 || reports[0].Err != nil || errors.Is(err, ErrProtectionDamaged) != (len(damaged) > 0) {
		s.Fatalf("Verify gave %v, and %q should be damaged", err, damaged)
	}
	if got := reports[0].Protection.Damaged; !slices.Equal(got, slices.Sorted(slices.Values(damaged))) {
		s.Fatalf("%q are damaged, want %q", got, damaged)
	}
	return reports[0].Protection
}

func (s *shelf) renew(name string) {
	s.Helper()
	_, err := (&Repairer{Base: s.dir, Renew: true, Strict: true}).Repair(s.Context(), name)
	must(s.T, err)
	s.protection(name)
}

// packetEnds returns the offset after each packet.
func packetEnds(file []byte) (ends []int64) {
	for packets := packetio.NewScanner(bytes.NewReader(file)); packets.Scan(); {
		ends = append(ends, packets.Offset())
	}
	return ends
}

// harms give what is left of a file, which is nil if it is deleted.
var harms = map[string]func([]byte) []byte{
	"deleted":     func([]byte) []byte { return nil },
	"emptied":     func([]byte) []byte { return []byte{} },
	"zeroed":      func(b []byte) []byte { return make([]byte, len(b)) },
	"overwritten": func(b []byte) []byte { return testtree.Bytes(7, len(b)) },
	"one bit":     func(b []byte) []byte { return slices.Concat(b[:len(b)/2], []byte{b[len(b)/2] ^ 1}, b[len(b)/2+1:]) },
	"junk added":  func(b []byte) []byte { return slices.Concat(b, []byte("\n")) },
	"cut":         func(b []byte) []byte { return b[:len(b)-1] },
	"last packet": func(b []byte) []byte { ends := packetEnds(b); return b[:ends[len(ends)-2]] },
	"a packet":    func(b []byte) []byte { ends := packetEnds(b); return slices.Concat(b[:ends[3]], b[ends[4]:]) },
}

func putOrRemove(t *testing.T, path string, content []byte) {
	if content == nil {
		must(t, os.Remove(path))
		return
	}
	must(t, os.WriteFile(path, content, 0o600))
}

func TestEveryHarmIsFoundAndRenewed(t *testing.T) {
	testtree.SkipIfShort(t)
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 3
		c.Data = true
		c.BlockSize = 4096
		c.Redundancy = 0.2
		created := s.create(c, "set")
		whole := s.stored()
		all := slices.Sorted(maps.Keys(whole))
		volumes := slices.DeleteFunc(slices.Clone(all), func(path string) bool { return path == s.set("set") })
		choices := [][]string{{s.set("set")}, volumes[:1], volumes[len(volumes)-1:], volumes}
		if c.Dialect != packetio.Standard {
			choices = choices[2:3]
		}
		for name, harm := range harms {
			for _, paths := range choices {
				for _, path := range paths {
					putOrRemove(s.T, path, harm(whole[path]))
				}
				s.Log(name, paths)
				s.protection(s.set("set"), paths...)
				s.renew(s.set("set"))
				if !maps.EqualFunc(whole, s.stored(), bytes.Equal) {
					s.Fatal("the set is not as it was made")
				}
			}
		}
		if got := s.protection(s.set("set")).RecoveryBlocks; got != created.RecoveryBlocks {
			s.Errorf("%d recovery blocks are usable, of %d", got, created.RecoveryBlocks)
		}
	})
}

// stripManifests makes a set like an older one: no manifests, and the index once in each file.
func (s *shelf) stripManifests() {
	for path, content := range s.stored() {
		var plain []byte
		seen := map[packetio.Ref]bool{}
		for _, p := range volume.Packets(content, packetio.Standard) {
			if p.Type() != body.TypeManifest && !seen[p.Ref()] {
				plain = append(plain, p.Bytes()...)
			}
			seen[p.Ref()] = true
		}
		putOrRemove(s.T, path, plain)
	}
}

func TestLossesShowWithoutManifests(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.BlockSize = 200
		c.Volumes = 3
		volumes := s.create(c, "set").Written[:3]
		s.stripManifests()
		usable := s.protection(s.set("set")).RecoveryBlocks
		whole := s.stored()
		for _, path := range volumes {
			must(s.T, os.Remove(path))
			s.protection(s.set("set"), path)
			putOrRemove(s.T, path, whole[path])
		}
		must(s.T, os.Remove(volumes[0]), os.Remove(volumes[1]), os.Remove(volumes[2]))
		s.protection(s.set("set"), s.set(fmt.Sprint("set.vol0+", usable)))
		s.renew(s.set("set"))
		if now := s.protection(s.set("set")).RecoveryBlocks; now != usable {
			s.Errorf("%d blocks are usable, of %d", now, usable)
		}
	})
}

func TestRenamedVolumesAndNeighboursAreNoDamage(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 3
		created := s.create(c, "set")
		c.Redundancy = 0.5
		s.create(c, "set.2")
		for i, name := range []string{"set.vol90+1.par3", "set.spare.par3", "other.vol0+1.par3"} {
			must(s.T, os.Rename(created.Written[i], filepath.Join(s.store, name)))
		}
		must(s.T, os.WriteFile(filepath.Join(s.store, "set.vol70+1.par3"), []byte("a user's notes"), 0o600))
		if got := s.protection(s.set("set")).RecoveryBlocks; got != created.RecoveryBlocks {
			s.Errorf("%d recovery blocks are usable, of %d", got, created.RecoveryBlocks)
		}
	})
}

func TestRenewalDestroysNothing(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 2
		volumes := s.create(c, "set").Written[:2]
		c.BlockSize = 2048
		stranger, err := os.ReadFile(s.create(c, "other").Written[0])
		must(s.T, err)
		notes := []byte("a user's notes")
		putOrRemove(s.T, volumes[0], stranger)
		putOrRemove(s.T, volumes[1], notes)
		s.protection(s.set("set"), volumes...)

		// Nothing is made from files that are beyond repair.
		before := s.stored()
		s.write("a", []byte("edited"))
		_, err = (&Repairer{Base: s.dir, Renew: true}).Repair(s.Context(), s.set("set"))
		if !errors.Is(err, ErrIncomplete) || !maps.EqualFunc(before, s.stored(), bytes.Equal) {
			s.Fatalf("Repair gave %v, or wrote something", err)
		}
		s.write("a", guarded["a"].Data)

		s.renew(s.set("set"))
		kept, err := os.ReadFile(filepath.Join(s.store, ".par3cast", "replaced", filepath.Base(volumes[1])))
		if !bytes.Equal(kept, notes) || !bytes.Equal(s.stored()[volumes[0]], stranger) {
			s.Errorf("a file that only had the name is gone: %v", err)
		}
	})
}

func TestVolumesAreRenewedThoughAnotherSetHasTheIndexFilesName(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 2
		volumes := s.create(c, "set").Written[:2]
		c.BlockSize = 2048
		s.create(c, "other")
		must(s.T, os.Rename(s.set("other"), s.set("set")))
		whole := s.stored()
		must(s.T, os.Remove(volumes[1]))
		_, err := (&Repairer{Base: s.dir, Renew: true}).Repair(s.Context(), volumes[0])
		if !errors.Is(err, errNameTaken) || !maps.EqualFunc(whole, s.stored(), bytes.Equal) {
			s.Errorf("Repair gave %v, or the files are not as they were", err)
		}
	})
}

func TestManifestsCannotAskForEndlessVolumes(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		created := s.create(c, "set")
		var claim body.Manifest
		for i := range 20_000 {
			claim.Files = append(claim.Files, body.ListedFile{
				Suffix:      fmt.Sprintf(".part%d+1", i),
				Count:       uint64(created.Blocks),
				HasManifest: true,
			})
		}
		index := s.stored()[s.set("set")]
		claim.Offset = uint64(len(index))
		putOrRemove(s.T, s.set("set"), c.Dialect.Append(index, created.Set, body.TypeManifest, claim.Encode()))
		reports, err := (&Repairer{Base: s.dir}).Verify(s.Context(), s.set("set"))
		must(s.T, err)
		if missing := len(reports[0].Protection.Damaged); missing == 0 || missing > 4 {
			s.Errorf("%d copies of the data are to be written", missing)
		}
	})
}

// failingAt fails to read one sector of a file.
type failingAt struct {
	file   *os.File
	offset int64
}

func (f failingAt) ReadAt(p []byte, offset int64) (int, error) {
	if offset <= f.offset && f.offset < offset+int64(len(p)) {
		return 0, syscall.EIO
	}
	return f.file.ReadAt(p, offset)
}

func TestUnreadableVolumeIsRenewed(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		path := s.create(c, "set").Written[0]
		bad, err := os.Stat(path)
		must(s.T, err)
		through := func(f *os.File) io.ReaderAt {
			if info, err := f.Stat(); err == nil && os.SameFile(info, bad) {
				return failingAt{file: f, offset: 3000}
			}
			return f
		}
		r := &Repairer{Base: s.dir, Renew: true, Strict: true}
		reports, err := r.repairAll(s.Context(), s.set("set"), nil, mode{existing: place.Replace, through: through})
		must(s.T, err)
		if got := reports[0].Protection.Renewed; !slices.Equal(got, []string{path}) {
			s.Errorf("%q were renewed", got)
		}
	})
}

func TestParentsVolumesAreRenewed(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Volumes = 2
		parent := s.create(c, "parent")
		s.write("a", guarded["a"].Data[:2000], []byte("changed"), guarded["a"].Data[2007:])
		s.write("c", testtree.Bytes(3, 30_000))
		c.Parent = s.set("parent")
		child := s.create(c, "child")
		whole := s.stored()

		must(s.T, os.Remove(parent.Written[1]), os.Remove(child.Written[0]))
		s.protection(s.set("child"), parent.Written[1], child.Written[0])
		s.renew(s.set("child"))
		if !maps.EqualFunc(whole, s.stored(), bytes.Equal) {
			s.Fatal("the sets are not as they were made")
		}

		// The block that was changed can no longer be had.
		must(s.T, os.Remove(parent.Written[0]), os.Remove(parent.Written[1]))
		if _, err := (&Repairer{Base: s.dir, Renew: true}).Repair(s.Context(), s.set("child")); !errors.Is(err, ErrIncomplete) {
			s.Errorf("Repair gave %v", err)
		}

		_, err := (&Extender{Base: s.dir, Redundancy: 1}).Extend(s.Context(), s.set("child"))
		must(s.T, err, os.Remove(s.path("c")))
		_, err = (&Repairer{Base: s.dir}).Repair(s.Context(), s.set("child"))
		must(s.T, err)
	})
}

func TestExtendedSetsRepairMore(t *testing.T) {
	testtree.SkipIfShort(t)
	for _, code := range []string{"fft", "cauchy", "sparse"} {
		for _, first := range []float64{-1, 0.1} {
			t.Run(fmt.Sprint(code, first), func(t *testing.T) {
				eachDialect(t, guarded, func(s *shelf, c Creator) {
					c.Code = code
					c.Redundancy = first
					s.create(c, "set")
					s.testExtension()
				})
			})
		}
	}
}

func (s *shelf) testExtension() {
	name := s.set("set")
	var added []string
	for _, share := range []float64{0.2, 0.3} {
		e := Extender{Base: s.dir, Redundancy: share}
		got, err := e.Extend(s.Context(), name)
		must(s.T, err)
		want := int64(codec.Shape{Blocks: got.Blocks, Cohorts: 1}.RowsFor(share))
		if usable := s.protection(name).RecoveryBlocks; usable != want || got.RecoveryBlocks != want {
			s.Fatalf("%d blocks are usable and %d reported, want %d", usable, got.RecoveryBlocks, want)
		}
		added = slices.DeleteFunc(got.Written, func(path string) bool { return path == name })
		if again, err := e.Extend(s.Context(), name); err != nil || again.Added != 0 || again.Written != nil {
			s.Fatalf("a second time gave %+v, %v", again, err)
		}
	}
	for _, path := range added {
		must(s.T, os.Remove(path))
	}
	s.protection(name, added...)
	s.renew(name)

	must(s.T, os.Remove(s.path("b"))) // a quarter of the blocks
	if _, err := (&Extender{Base: s.dir, Redundancy: 1}).Extend(s.Context(), name); !errors.Is(err, ErrNotWhole) {
		s.Errorf("without a file, Extend gave %v", err)
	}
	s.mend("set")
}

func TestExtendNamesACodeThatWouldServe(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		c.Code = "fft"
		s.create(c, "set")
		_, err := (&Extender{Base: s.dir, Redundancy: 5}).Extend(s.Context(), s.set("set"))
		if advice, ok := errors.AsType[*codec.MatrixError](err); !ok || advice.Code != codec.Cauchy {
			s.Errorf("Extend gave %v", err)
		}
	})
}

func (s *shelf) writeGuardedZIP() (path string) {
	var content bytes.Buffer
	w := zip.NewWriter(&content)
	must(s.T, w.AddFS(guarded), w.Close())
	s.write("x.zip", content.Bytes())
	return s.path("x.zip")
}

// testZIP wipes out the recovery blocks of a ZIP file, renews them, and adds more.
func (s *shelf) testZIP(path string) (whole, renewed []byte) {
	usable := s.protection(path).RecoveryBlocks
	whole, err := os.ReadFile(path)
	must(s.T, err)
	wiped := slices.Clone(whole)
	for packets := packetio.NewScanner(bytes.NewReader(whole)); packets.Scan(); {
		if packets.Packet().Type() == body.TypeRecovery {
			wiped[packets.Offset()-1]++
		}
	}
	putOrRemove(s.T, path, wiped)
	if left := s.protection(path, path).RecoveryBlocks; left != 0 {
		s.Errorf("%d blocks are usable", left)
	}
	s.renew(path)
	if now := s.protection(path).RecoveryBlocks; now < usable {
		s.Errorf("%d blocks are usable, of %d", now, usable)
	}
	renewed, err = os.ReadFile(path)
	must(s.T, err)

	_, err = (&Extender{Redundancy: 0.4}).Extend(s.Context(), path)
	must(s.T, err)
	s.protection(path)
	extended, err := os.ReadFile(path)
	must(s.T, err)
	putOrRemove(s.T, path, extended[60_000:]) // that also moves the packets
	s.renew(path)
	z, err := zip.OpenReader(path)
	must(s.T, err)
	defer z.Close()
	for name, want := range guarded {
		f, err := z.Open(name)
		must(s.T, err)
		if got, err := io.ReadAll(f); err != nil || !bytes.Equal(got, want.Data) {
			s.Errorf("%s is not as it was: %v", name, err)
		}
	}
	return whole, renewed
}

func TestZIPIsRenewedAndExtended(t *testing.T) {
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		path := s.writeGuardedZIP()
		_, err := (&Creator{Dialect: c.Dialect}).CreateInside(s.Context(), path)
		must(s.T, err)
		if whole, renewed := s.testZIP(path); !bytes.Equal(whole, renewed) {
			s.Error("the file is not as it was made")
		}
	})
}

func TestLinkToAZIPStandsForIt(t *testing.T) {
	testtree.SkipOnWindows(t, "symbolic links")
	eachDialect(t, guarded, func(s *shelf, c Creator) {
		path := s.writeGuardedZIP()
		link := filepath.Join(s.store, "link.zip")
		if err := os.Symlink(path, link); err != nil {
			s.Skip(err)
		}
		_, err := (&Creator{Dialect: c.Dialect}).CreateInside(s.Context(), link)
		must(s.T, err)
		s.protection(link)
		_, err = (&Extender{Redundancy: 0.2}).Extend(s.Context(), link)
		must(s.T, err)
		whole, err := os.ReadFile(path)
		must(s.T, err)
		putOrRemove(s.T, path, whole[1000:])
		s.renew(link)
		if now, err := os.ReadFile(path); err != nil || !bytes.Equal(now, whole) {
			s.Errorf("the file behind the link is not mended: %v", err)
		}
	})
}

func TestUpkeepOfTheReferenceClientsSets(t *testing.T) {
	testtree.SkipIfShort(t)
	client := os.Getenv("PAR3_REF")
	if client == "" {
		t.Skip("PAR3_REF does not name the reference client")
	}
	newShelf := func(t *testing.T) (*shelf, func(string)) {
		dir := t.TempDir()
		must(t, testtree.Write(dir, guarded))
		return &shelf{T: t, tree: guarded, dir: dir, store: dir}, func(args string) {
			cmd := exec.CommandContext(t.Context(), client, strings.Fields(args)...)
			cmd.Dir = dir
			must(t, cmd.Run())
		}
	}
	for _, options := range []string{"-c9", "-c9 -D -Cnote", "-c9 -cf10", "-c9 -e8 -cm64", "-c12 -e8 -i2 -cm96"} {
		t.Run(options, func(t *testing.T) {
			s, run := newShelf(t)
			run("c -s2048 " + options + " set.par3 a b")
			s.protection(s.set("set"))
			volumes, err := filepath.Glob(s.path("set.vol*"))
			must(t, err)
			whole := s.stored()
			for name, harm := range harms {
				path := volumes[1]
				t.Log(name)
				putOrRemove(t, path, harm(whole[path]))
				s.protection(s.set("set"), path)
				putOrRemove(t, path, whole[path])
			}
			must(t, os.Remove(volumes[1]), os.Remove(s.set("set")))
			s.renew(s.set("set"))

			_, err = (&Extender{Redundancy: 0.4}).Extend(t.Context(), s.set("set"))
			must(t, err, os.Remove(s.path("b")))
			run("r set.par3")
			s.protection(s.set("set"))
		})
	}
	t.Run("ZIP", func(t *testing.T) {
		s, run := newShelf(t)
		path := s.writeGuardedZIP()
		run("i -r10 x.zip")
		s.testZIP(path)
	})
}
