package archive

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

// rewritePackets puts what change returns in the place of each Recovery packet.
func rewritePackets(t *testing.T, names []string, change func(p packetio.Packet, row int) []byte) {
	for _, name := range names {
		old, err := os.ReadFile(name)
		must(t, err)
		var changed []byte
		for packets := packetio.NewScanner(bytes.NewReader(old)); packets.Scan(); {
			p := packets.Packet()
			if p.Type() != body.TypeRecovery {
				changed = append(changed, p.Bytes()...)
				continue
			}
			recovery, err := body.ParseRecovery(p)
			must(t, err)
			changed = append(changed, change(p, int(recovery.Index))...)
		}
		must(t, os.WriteFile(name, changed, 0o600))
	}
}

// checkKept compares all that is kept: the content of files, and the targets of links.
func (s *shelf) checkKept(want map[string]string) {
	s.Helper()
	kept := os.DirFS(s.path(place.Replaced))
	got := map[string]string{}
	_ = fs.WalkDir(kept, ".", func(name string, d fs.DirEntry, err error) error {
		if target, linkErr := fs.ReadLink(kept, name); linkErr == nil {
			got[name] = "-> " + target
		} else if err == nil && !d.IsDir() {
			data, _ := fs.ReadFile(kept, name)
			got[name] = string(data)
		}
		return nil
	})
	if !maps.Equal(got, want) {
		s.Errorf("kept %.60q, want %.60q", got, want)
	}
}

func TestRepairKeepsAllThatItReplaces(t *testing.T) {
	tree := fstest.MapFS{"d/n.txt": testtree.File(1, 3000), "f": testtree.File(2, 3000), "g": testtree.File(3, 3000)}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		_ = os.Symlink("f", s.path("link")) // Wine reports success, and makes none
		if _, err := os.Readlink(s.path("link")); err != nil {
			s.Skip("no links here:", err)
		}
		c.Data = true
		s.create(c, "set")
		r := Repairer{Base: s.dir}
		repair := func(replaced int) {
			s.Helper()
			reports, err := r.Repair(s.Context(), s.set("set"))
			_, after := r.Verify(s.Context(), s.set("set"))
			must(s.T, err, after)
			for _, old := range reports[0].Replaced {
				_, err := os.Lstat(old.Kept)
				must(s.T, err)
			}
			if len(reports[0].Replaced) != replaced {
				s.Errorf("replaced %v", reports[0].Replaced)
			}
		}
		blockTheWay := func() {
			must(s.T, os.RemoveAll(s.path("d")), os.Remove(s.path("f")), os.Remove(s.path("g")), os.Remove(s.path("link")))
			must(s.T, os.Mkdir(s.path("f"), 0o700), os.Symlink("elsewhere", s.path("g")))
			s.write("d", []byte("a file for a directory"))
			s.write("f/inner", []byte("in a directory for a file"))
			s.write("link", []byte("a file for a link"))
		}
		blockTheWay()
		repair(4)
		for _, edit := range []string{"first", "second"} {
			s.write("d/n.txt", []byte(edit))
			repair(1)
		}
		want := map[string]string{
			"d": "a file for a directory", "f/inner": "in a directory for a file", "g": "-> elsewhere", "link": "a file for a link",
			"d.1/n.txt": "first", "d.1/n.1.txt": "second",
		}
		s.checkKept(want)

		r.Purge = true
		blockTheWay()
		repair(1)
		want["f.1/inner"] = want["f/inner"]
		s.checkKept(want)

		// A set of the directory above does not swallow what is kept.
		c.Base = filepath.Dir(s.dir)
		created, err := c.Create(s.Context(), s.set("outer"), s.dir)
		if err != nil || created.Files != 3 {
			s.Errorf("got %+v, %v", created, err)
		}
	})
}

func TestAnEditIsToldFromRot(t *testing.T) {
	tree := fstest.MapFS{"edited": testtree.File(1, 9000), "grown": testtree.File(2, 9000), "rotten": testtree.File(3, 9000)}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		c.Redundancy = 0.5
		written := s.create(c, "set").Written
		for name, f := range tree {
			s.write(name, []byte{^f.Data[0]}, f.Data[1:])
		}
		s.write("grown", tree["grown"].Data, []byte("x"))
		for _, name := range []string{"grown", "rotten"} {
			must(s.T, os.Chtimes(s.path(name), time.Time{}, tree[name].ModTime))
		}
		must(s.T, os.Chtimes(s.path("edited"), time.Time{}, time.Now().Add(time.Minute)))
		check := func(set string) {
			reports, err := (&Repairer{Base: s.dir}).Verify(s.Context(), s.set("set"))
			if !errors.Is(err, ErrDamaged) || !slices.Equal(reports[0].Edited, []string{"edited", "grown"}) {
				s.Errorf("%s: %v look edited; %v", set, reports[0].Edited, err)
			}
		}
		check("with times")

		for _, name := range written {
			data, err := os.ReadFile(name)
			must(s.T, err, os.WriteFile(name, bytes.ReplaceAll(data, []byte("PAR UNX"), []byte("damaged")), 0o600))
		}
		check("without times")
	})
}

func TestLostDataIsFoundInIntactFiles(t *testing.T) {
	data := testtree.Bytes(1, 50_100)
	tree := fstest.MapFS{"part": withData(data), "whole": withData(slices.Concat([]byte("shifted"), data))}
	eachDialect(t, tree, func(s *shelf, c Creator) {
		s.keepRecovery(s.create(c, "set").Written, 0)
		must(s.T, os.Remove(s.path("part")))
		s.mend("set")
	})
}

func TestPartialHasAllThatIsLeft(t *testing.T) {
	data := testtree.Bytes(1, 40*smallBlock+100)
	eachDialect(t, fstest.MapFS{"d/a": withData(data), "gone": testtree.File(2, 5000)}, func(s *shelf, c Creator) {
		c.BlockSize = smallBlock
		s.keepRecovery(s.create(c, "set").Written, 1)
		damaged := slices.Concat(data[:3*smallBlock+1], []byte("inserted"), data[5*smallBlock-1:len(data)-1])
		s.write("d/a", damaged)
		s.write("d/a.partial", []byte("the user's"))
		must(s.T, os.Remove(s.path("gone")))
		holes := []Hole{{Offset: 3 * smallBlock, Length: 2 * smallBlock}, {Offset: 40 * smallBlock, Length: 100}}
		left := bytes.Clone(data)
		for _, h := range holes {
			clear(left[h.Offset:][:h.Length])
		}
		for range 2 { // the second time, it is there already
			reports, err := (&Repairer{Base: s.dir, Partial: true}).Repair(s.Context(), s.set("set"))
			got := reports[0].Partial
			if !errors.Is(err, ErrIncomplete) || len(got) != 1 || got[0].Path != "d/a.1.partial" || !slices.Equal(got[0].Holes, holes) {
				s.Fatalf("got %+v, %v", got, err)
			}
		}
		s.tree = fstest.MapFS{"d/a": withData(damaged), "d/a.partial": withData([]byte("the user's")), "d/a.1.partial": withData(left)}
		s.checkContent(s.dir)
	})
}

func TestWrongRecoveryDataIsLeftOutOrNamed(t *testing.T) {
	data := testtree.Bytes(1, 60*smallBlock)
	const lost = 6
	for name, test := range map[string]struct {
		code  string
		rows  int
		wrong []int
	}{
		"no spare":      {code: "cauchy", rows: lost, wrong: []int{2}},
		"one spare":     {code: "cauchy", rows: lost + 1, wrong: []int{4}},
		"two far apart": {code: "fft", rows: lost + 2, wrong: []int{0, 5}},
		"sparse":        {code: "sparse", rows: 3 * lost, wrong: []int{1}},
	} {
		t.Run(name, func(t *testing.T) {
			s := &shelf{t, fstest.MapFS{"a": withData(data)}, testtree.QuickDir(t), testtree.QuickDir(t)}
			must(t, testtree.Write(s.dir, s.tree))
			written := s.create(Creator{Base: s.dir, BlockSize: smallBlock, Code: test.code, Redundancy: 0.3}, "set").Written
			s.keepRecovery(written, test.rows)
			rewritePackets(t, written, func(p packetio.Packet, row int) []byte {
				content := bytes.Clone(p.Body())
				if slices.Contains(test.wrong, row) {
					content[len(content)-1-row]++
				}
				return p.Dialect().Append(nil, p.Set(), p.Type(), content)
			})
			s.write("a", make([]byte, lost*smallBlock), data[lost*smallBlock:])
			reports, err := (&Repairer{Base: s.dir, Partial: true}).Repair(t.Context(), s.set("set"))
			report := reports[0]
			if test.rows > lost {
				must(t, err)
				s.checkContent(s.dir)
				if !strings.Contains(strings.Join(report.Warnings, ""), "recovery data is wrong") {
					t.Errorf("the warnings are %q", report.Warnings)
				}
				return
			}
			if !errors.Is(err, ErrIncomplete) || !report.WrongRecovery || report.BlocksMissing == 0 ||
				!slices.Equal(report.Partial[0].Holes, []Hole{{Length: lost * smallBlock}}) {
				t.Errorf("got %+v", report)
			}
		})
	}
}
