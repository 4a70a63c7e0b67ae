package staging

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"strconv"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

// newFixtureWithoutHoles stages every block in segments.
func newFixtureWithoutHoles(t *testing.T, files fstest.MapFS) *fixture {
	f, packets := newEmptyFixture(t, files, packetio.Standard)
	f.must(f.stage.close(), f.stage.removeFiles())
	f.area.hasHoles = false
	var err error
	f.stage, err = f.area.Stage("data", f.set)
	f.must(err)
	f.add(packets...)
	f.must(f.area.Checkpoint())
	return f
}

func TestSegmentsReadWhatWasWritten(t *testing.T) {
	const size, count = 100, 20
	f, _ := newEmptyFixture(t, fstest.MapFS{"a": testtree.File(1, 10)}, packetio.Standard)
	s := openSegments(f.area.work, f.area.File("test"), size, nil)
	s.mostOpen = 2
	defer s.Close()
	want := make([]byte, size*count)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 300 {
		from := random.IntN(len(want))
		to := min(from+random.IntN(3*size), len(want))
		if i%3 == 0 {
			s.discard(int64(from), int64(to))
			first := (from + size - 1) / size
			clear(want[first*size : max(first, to/size)*size])
		} else {
			copy(want[from:to], testtree.File(i, to-from).Data)
			_, err := s.WriteAt(want[from:to], int64(from))
			f.must(err)
		}
		got := bytes.Repeat([]byte{1}, len(want))
		if _, err := s.ReadAt(got, 0); err != nil || !bytes.Equal(got, want) || len(s.open) > s.mostOpen {
			t.Fatalf("step %d: error %v, %d files are open, equal: %v", i, err, len(s.open), bytes.Equal(got, want))
		}
	}
}

func TestOnlySegmentsNeedTheSecondVersion(t *testing.T) {
	f, _ := newEmptyFixture(t, fstest.MapFS{"a": testtree.File(1, 10_000)}, packetio.Standard)
	for i, c := range []struct {
		hasHoles, hasOneFile bool
		want                 string
	}{
		{hasHoles: true, want: "P3CSTAGE\x01\x00\x00\x00"},
		{want: "P3CSTAGE\x02\x00\x00\x00"},
		{hasOneFile: true, want: "P3CSTAGE\x02\x00\x00\x00"}, // for its rows
	} {
		f.area.hasHoles = c.hasHoles
		f.area.hasOneFile = c.hasOneFile
		stage, err := f.area.Stage(strconv.Itoa(i), f.set)
		f.must(err, f.area.Checkpoint())
		if state, err := f.dir.ReadFile(stage.file("state")); !bytes.HasPrefix(state, []byte(c.want)) {
			t.Errorf("%+v: got %q, %v", c, state, err)
		}
	}
}

// Segments that are on users' disks are read by these sizes.
func TestSegmentSizesStayAsTheyAre(t *testing.T) {
	const blockSize = 1024
	for size, want := range map[int64]int64{
		blockSize:          256 << 10,
		32<<20 - blockSize: 256 << 10,
		32 << 20:           512 << 10,
		1 << 30:            8<<20 + 256<<10,
		64 << 30:           256 << 20,
	} {
		set, err := codec.NewSet(packetio.Standard, [16]byte{}, blockSize, codec.IndexShape(size/blockSize), nil)
		if err != nil {
			t.Fatal(err)
		}
		if got := segmentSize(set); got != want {
			t.Errorf("a set of %d bytes has segments of %d, want %d", size, got, want)
		}
	}
}

func TestAPartThatTookTheLastSegmentIsTakenBack(t *testing.T) {
	const size = 21 * smallestSegment // a whole number of blocks, too
	f := newFixtureWithoutHoles(t, fstest.MapFS{"a": testtree.File(1, size), "empty": testtree.File(2, 0)})
	whole := f.verify()
	whole.step = size
	_, err := whole.Make(t.Context(), 0, place.NewTempWriter(f.dir))
	f.must(err)
	if left, err := f.stage.files("blocks*"); err != nil || len(left) > 0 {
		t.Fatalf("the part left %q, %v", left, err)
	}
	f.must(f.crash())
	if after := f.verify(); len(after.Incomplete) > 0 {
		t.Errorf("entries %v are lost", after.Incomplete)
	}
}

func TestAHighRowTakesOneSegment(t *testing.T) {
	f := newFixtureWithoutHoles(t, fstest.MapFS{"a": testtree.File(1, 10_000)})
	before := f.used()
	_, err := f.stage.rows.WriteAt(make([]byte, 1000), 5<<30)
	f.must(err)
	if grown := f.used() - before; grown == 0 || grown > smallestSegment {
		t.Errorf("it takes %d bytes", grown)
	}
}

// used is the room that the fixture takes on a disk without holes.
func (f *fixture) used() (total int64) {
	f.must(fs.WalkDir(f.dir.FS(), ".", func(_ string, e fs.DirEntry, _ error) error {
		if info, err := e.Info(); err == nil && !e.IsDir() {
			total += info.Size()
		}
		return nil
	}))
	return total
}

// measured is content that notes the most room that was taken when a batch was made.
type measured struct {
	*dying
	fixture *fixture
	peak    int64
}

func (m *measured) Placed(entry int) error {
	m.peak = max(m.peak, m.fixture.used())
	return m.dying.Placed(entry)
}

func TestFilesLeaveSegmentsInLittleRoomAndSurviveAKill(t *testing.T) {
	files := fstest.MapFS{"a": testtree.File(100, 1<<20), "z": testtree.File(101, 1<<20)}
	for i := range 20 {
		files["m"+strconv.Itoa(i)] = testtree.File(i, 100_000)
	}
	for _, n := range []int64{1, 2, 7, 20, 43, 1000} {
		f := newFixtureWithoutHoles(t, files)
		f.step = leastStep
		allowed := f.used() + f.stage.WorkingRoom().Bytes()
		whole := f.verify()
		whole.step = leastStep
		content := &measured{dying: &dying{files: whole, n: n}, fixture: f}
		if err := f.place(content); err != nil && !errors.Is(err, errDied) {
			t.Fatal(err)
		}
		if content.peak > allowed {
			t.Errorf("it took %d bytes, and was to take up to %d", content.peak, allowed)
		}
		f.must(f.crash())

		after := f.verify()
		f.must(after.FindPlaced(t.Context(), f.dir))
		if len(after.Incomplete) > 0 || after.Mismatched > 0 {
			t.Fatalf("after step %d, entries %v are lost, %d by wrong blocks", n, after.Incomplete, after.Mismatched)
		}
		f.must(f.place(after), f.area.Remove(), testtree.Diff(files, f.dir.FS()))
	}
}
