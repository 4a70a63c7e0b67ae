package archive

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func equalFiles(count, size int) fstest.MapFS {
	tree := fstest.MapFS{}
	for i := range count {
		tree[fmt.Sprint("file", i)] = testtree.File(i, size)
	}
	return tree
}

// editSet rewrites each .par3 file of the shelf.
func (s *shelf) editSet(edit func([]byte) []byte) {
	names, _ := filepath.Glob(s.store + "/*.par3")
	for _, name := range names {
		content, err := os.ReadFile(name)
		must(s.T, err, os.WriteFile(name, edit(content), 0o600))
	}
}

// dropPackets removes every copy of some packets.
func (s *shelf) dropPackets(drop func(packetio.Packet) bool) {
	s.editSet(func(content []byte) (kept []byte) {
		for packets := packetio.NewScanner(bytes.NewReader(content)); packets.Scan(); {
			if !drop(packets.Packet()) {
				kept = append(kept, packets.Packet().Bytes()...)
			}
		}
		return kept
	})
}

// named matches the packets of some entries, and the Root for "/".
func named(names ...string) func(packetio.Packet) bool {
	return func(p packetio.Packet) bool {
		if p.Type() != body.TypeFile && p.Type() != body.TypeDirectory {
			return p.Type() == body.TypeRoot && slices.Contains(names, "/")
		}
		name, _ := body.ParseName(p)
		return slices.Contains(names, name)
	}
}

// spoil changes one byte of a file.
func (s *shelf) spoil(name string) {
	data := slices.Clone(s.tree[name].Data)
	data[len(data)/3] ^= 1
	s.write(name, data)
}

// batter cuts out the front, some of the middle and the end.
func batter(b []byte) []byte {
	const blow = 4 << 10
	return slices.Concat(b[blow:len(b)/2], b[len(b)/2+100:len(b)-blow])
}

func TestBatteredVolumesRepairWithoutTheIndexFile(t *testing.T) {
	testtree.SkipIfShort(t)
	for name, c := range map[string]struct {
		tree    fstest.MapFS
		volumes int
		most    int64 // what the reference client's set takes
	}{
		"one file":     {tree: equalFiles(1, 5_000_000), most: 830_000},
		"small files":  {tree: equalFiles(200, 5000), most: 1_070_000},
		"four volumes": {tree: equalFiles(200, 5000), volumes: 4, most: 1_070_000},
	} {
		t.Run(name, func(t *testing.T) {
			eachDialect(t, c.tree, func(s *shelf, creator Creator) {
				creator.Volumes = c.volumes
				if size := s.create(creator, "set").WrittenBytes; creator.Dialect == packetio.Standard && size > c.most {
					s.Errorf("the set takes %d bytes", size)
				}
				must(s.T, os.Remove(s.set("set")))
				s.editSet(batter)
				s.spoil("file0")
				s.mend("set")

				if ref := os.Getenv("PAR3_REF"); ref != "" && creator.Dialect == packetio.Standard {
					s.spoil("file0")
					volumes, _ := filepath.Glob(s.store + "/*.par3")
					out, err := exec.CommandContext(s.Context(), ref, "r", "-B"+s.dir, volumes[0]).CombinedOutput()
					if got, _ := os.ReadFile(s.path("file0")); !bytes.Equal(got, s.tree["file0"].Data) {
						s.Errorf("the reference client did not repair: %v\n%s", err, out)
					}
				}
			})
		})
	}
}

func TestLargeIndexIsRestoredFromItsOwnRecoveryBlocks(t *testing.T) {
	testtree.SkipIfShort(t)
	eachDialect(t, equalFiles(700, 1500), func(s *shelf, c Creator) {
		set := s.create(c, "set").Set
		lost := named("/", "file1", "file350", "file699")
		s.dropPackets(func(p packetio.Packet) bool { return p.Set() == set && lost(p) })
		s.spoil("file350")
		s.mend("set")
	})
}

// The checksums that are lost here stand for more blocks than could be solved.
func TestLostChecksumsAreRestored(t *testing.T) {
	eachDialect(t, equalFiles(1, 5_000_000), func(s *shelf, c Creator) {
		c.Redundancy = 0.01
		s.create(c, "set")
		s.dropPackets(func(p packetio.Packet) bool {
			checks, err := body.ParseExternal(p)
			return err == nil && p.Type() == body.TypeExternal && checks.First < 200
		})
		s.spoil("file0")
		s.mend("set")
	})
}

func TestFilesWhosePacketsSurviveAreMended(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := fstest.MapFS{
		"big":          testtree.File(1, 300_000),
		"top":          testtree.File(2, 20_000),
		"outer/a":      testtree.File(3, 20_000),
		"outer/gone":   testtree.File(4, 3000),
		"outer/in/top": testtree.File(5, 20_000),
	}
	for _, c := range []struct{ lost, spoiled, says string }{
		{lost: "big", spoiled: "top outer/a outer/in/top", says: "1 entry of the top directory"},
		{lost: "a", spoiled: "top big outer/in/top", says: `1 entry of "outer"`},
		{lost: "outer", spoiled: "top outer/a outer/in/top", says: "1 entry of the top directory"},
		{lost: "/", spoiled: "top outer/a outer/in/top", says: "the top directory's entries"},
		{lost: "/ in big", spoiled: "top outer/a outer/in/top", says: `1 entry of ".../outer"`},
	} {
		t.Run(c.lost, func(t *testing.T) {
			eachDialect(t, tree, func(s *shelf, creator Creator) {
				s.create(creator, "set")
				s.dropPackets(named(strings.Fields(c.lost)...))
				r := Repairer{Base: s.dir}
				isIncomplete := func(step string, err error) {
					s.Helper()
					if !errors.Is(err, ErrIncomplete) || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), c.says) {
						s.Fatalf("%s gave %v", step, err)
					}
				}
				_, err := r.Verify(s.Context(), s.set("set"))
				isIncomplete("Verify of whole files", err)
				listings, err := List(s.Context(), s.set("set"))
				if err != nil || len(listings[0].Entries) < 5 || listings[0].Err == nil {
					s.Errorf("List gave %+v, %v", listings, err)
				}

				for _, name := range strings.Fields(c.spoiled) {
					s.spoil(name)
				}
				must(s.T, os.Remove(s.path("outer/gone")))
				_, err = r.Verify(s.Context(), s.set("set"))
				isIncomplete("Verify", err)
				_, err = r.Repair(s.Context(), s.set("set"))
				isIncomplete("Repair", err)
				for name, f := range tree {
					if got, _ := os.ReadFile(s.path(name)); !bytes.Equal(got, f.Data) {
						s.Errorf("%s was not mended: %v", name, err)
					}
				}
			})
		})
	}
}

// Tails share blocks here, so the lost files leave blocks that look complete.
func TestLostFilesSpoilNoBlockOfTails(t *testing.T) {
	testtree.SkipIfShort(t)
	uneven := fstest.MapFS{}
	for i := range 150 {
		uneven[fmt.Sprint("file", i)] = testtree.File(i, 3000+i*577%1024)
	}
	for name, tree := range map[string]fstest.MapFS{"equal": equalFiles(150, 3400), "uneven": uneven} {
		t.Run(name, func(t *testing.T) {
			eachDialect(t, tree, func(s *shelf, c Creator) {
				s.create(c, "set")
				for _, lost := range []string{"file11", "file12", "file50", "file99"} {
					s.dropPackets(named(lost))
					s.spoil("file0")
					must(s.T, os.Remove(s.path("file70")))
					reports, err := (&Repairer{Base: s.dir}).Repair(s.Context(), s.set("set"))
					if !errors.Is(err, ErrIncomplete) || reports[0].FilesRepaired != 2 {
						s.Fatalf("without %s: %+v", lost, reports)
					}
				}
			})
		})
	}
}

func TestAChildWithoutItsRootIsMended(t *testing.T) {
	eachDialect(t, equalFiles(3, 50_000), func(s *shelf, c Creator) {
		s.create(c, "parent")
		s.tree = equalFiles(5, 50_000)
		must(s.T, os.RemoveAll(s.dir), testtree.Write(s.dir, s.tree))
		c.Parent = s.set("parent")
		child := s.create(c, "child").Set
		s.dropPackets(func(p packetio.Packet) bool { return p.Set() == child && p.Type() == body.TypeRoot })
		s.spoil("file4")
		reports, err := (&Repairer{Base: s.dir}).Repair(s.Context(), s.set("child"))
		if got, _ := os.ReadFile(s.path("file4")); !errors.Is(err, ErrIncomplete) || !bytes.Equal(got, s.tree["file4"].Data) {
			s.Errorf("got %+v", reports)
		}
	})
}

func TestAnOrphanReplacesNoStranger(t *testing.T) {
	tree := fstest.MapFS{"dir/a": testtree.File(1, 3000), "big": testtree.File(2, 100_000)}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		s.create(c, "set")
		s.dropPackets(named("dir"))
		stranger := testtree.Bytes(3, 3000)
		must(s.T, os.Remove(s.path("dir/a")), os.Mkdir(s.path("other"), 0o700))
		s.write("other/a", stranger)

		_, err := (&Repairer{Base: s.dir}).Repair(s.Context(), s.set("set"))
		if !errors.Is(err, ErrIncomplete) || !strings.Contains(err.Error(), `the place of "a"`) {
			s.Errorf("Repair gave %v", err)
		}
		if got, _ := os.ReadFile(s.path("other/a")); !bytes.Equal(got, stranger) {
			s.Error("a file of the same name and size was replaced")
		}
	})
}

func TestRescueKeepsOrphansInLostAndFound(t *testing.T) {
	eachDialect(t, fstest.MapFS{"dir/a": testtree.File(1, 3000)}, func(s *shelf, c Creator) {
		c.Data = true
		s.create(c, "set")
		s.dropPackets(named("dir"))
		images, _ := filepath.Glob(s.store + "/*.par3")
		out := s.TempDir()
		_, err := (&Repairer{Base: out}).Rescue(s.Context(), images...)
		got, _ := os.ReadFile(filepath.Join(out, lostAndFound, "a"))
		if !errors.Is(err, ErrIncomplete) || !bytes.Equal(got, s.tree["dir/a"].Data) {
			s.Errorf("Rescue gave %d bytes and %v", len(got), err)
		}
	})
}

func TestNothingIsPurgedOnAGuess(t *testing.T) {
	eachDialect(t, fstest.MapFS{"a": testtree.File(1, 3000)}, func(s *shelf, c Creator) {
		c.Redundancy = 2
		s.create(c, "set")
		s.dropPackets(named("/"))
		stranger := testtree.Bytes(2, 3000)
		s.write("a", stranger)
		if _, err := (&Repairer{Base: s.dir, Purge: true}).Repair(s.Context(), s.set("set")); !errors.Is(err, ErrIncomplete) {
			s.Fatalf("got %v", err)
		}
		s.checkKept(map[string]string{"a": string(stranger)})
	})
}
