package codec

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

const plenty = 1 << 30

func mustSet(t *testing.T, d packetio.Dialect, code Code, blockSize int, blocks int64) *Set {
	t.Helper()
	shape, err := ChooseShape(d, code, blocks)
	if err != nil {
		t.Fatal(err)
	}
	set, err := NewSet(d, [16]byte{}, blockSize, shape, nil)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// encodeBothWays fails unless the sums give the rows of a plain pass. It returns the share of the data that they read.
func encodeBothWays(t *testing.T, set *Set, sums *Sums, data []byte, rows []int) (read float64) {
	t.Helper()
	got, want := new(Memory), new(Memory)
	counted := &testtree.CountingReader{From: bytes.NewReader(data)}
	if err := set.EncodeWith(t.Context(), sums, got, counted, rows, Budget{Memory: plenty}); err != nil {
		t.Fatal(err)
	}
	if err := set.EncodeWith(t.Context(), nil, want, bytes.NewReader(data), rows, Budget{Memory: plenty}); err != nil {
		t.Fatal(err)
	}
	size := int64(len(rows)) * set.StripeSize()
	if !bytes.Equal(contentOf(got, size), contentOf(want, size)) {
		t.Error("the sums gave other rows than a plain pass")
	}
	return float64(counted.Bytes.Load()) / float64(len(data))
}

func contentOf(m *Memory, size int64) []byte {
	content := make([]byte, size)
	_, _ = m.ReadAt(content, 0)
	return content
}

func TestSumsGiveTheRowsOfAPlainPass(t *testing.T) {
	for _, c := range []struct {
		dialect   packetio.Dialect
		code      Code
		blockSize int
		blocks    int64
		rows      []int
	}{
		{packetio.Standard, FFT, 66, 20_001, RowRange(0, 300)},
		{packetio.Standard, FFT, 130, 700, []int{1022, 1023, 0, 1}},
		{packetio.Standard, FFT, 20_000, 70, RowRange(0, 7)},
		{packetio.Standard, Cauchy, 128, 300, RowRange(0, 30)},
		{packetio.Standard, Sparse, 128, 300, RowRange(0, 30)},
		{packetio.Draft2021, Cauchy, 128, 3000, RowRange(0, 100)},
	} {
		t.Run(fmt.Sprint(c.dialect, c.code, c.blocks), func(t *testing.T) {
			set := mustSet(t, c.dialect, c.code, c.blockSize, c.blocks)
			data := testtree.Bytes(1, int(set.Size()))
			plan := set.PlanSums(c.rows, plenty)
			whole := plan.Start(0, 0)
			whole.Add(data, 0)
			if read := encodeBothWays(t, set, whole, data, c.rows); plan.IsWhole() && read > 0 {
				t.Errorf("sums that had everything read %.2f of it", read)
			}

			// These start late, cover a part of each stripe, and are given the pieces in any order.
			const pieceSize = 1000
			random := rand.New(rand.NewPCG(1, uint64(c.blocks)))
			partial := set.PlanSums(c.rows, plan.Memory()*3/4).Start(set.Size()/5, 3)
			for _, piece := range random.Perm((len(data) + pieceSize - 1) / pieceSize) {
				at := piece * pieceSize
				partial.Add(data[at:min(at+pieceSize, len(data))], int64(at))
			}
			encodeBothWays(t, set, partial, data, c.rows)
		})
	}
}

// Sums are planned before it is known how many blocks repeat.
func TestSumsForAnotherNumberOfBlocks(t *testing.T) {
	rows := RowRange(0, 20)
	for _, dialect := range []packetio.Dialect{packetio.Standard, packetio.Draft2021} {
		for _, code := range []Code{FFT, Cauchy} {
			for _, blocks := range []int64{1, 2, 100, 600, 1024, 1990, 2001} {
				sums := mustSet(t, dialect, code, 64, 2000).PlanSums(rows, plenty).Start(0, 0)
				set := mustSet(t, dialect, code, 64, blocks)
				data := testtree.Bytes(1, int(set.Size()))
				sums.Add(data, 0)
				encodeBothWays(t, set, sums, data, rows)
			}
		}
	}
}

// A countedStore counts what is read from it.
type countedStore struct {
	testtree.CountingReader
	memory Memory
}

func (s *countedStore) WriteAt(p []byte, offset int64) (int, error) {
	return s.memory.WriteAt(p, offset)
}

type testAllowance struct{ left int64 }

func (a *testAllowance) Left() int64          { return a.left }
func (a *testAllowance) GiveBack(bytes int64) { a.left += bytes }

func (a *testAllowance) TakeAll(bytes int64) bool {
	if bytes > a.left {
		return false
	}
	a.left -= bytes
	return true
}

func TestADecoderSumsAhead(t *testing.T) {
	testtree.SkipIfShort(t)
	const blockSize, blocks, rows = 1024, 3 * cohortBlocks, 1200
	set := mustSet(t, packetio.Standard, FFT, blockSize, blocks)
	data := testtree.Bytes(1, int(set.Size()))
	packets := packetsOf(t, set, data, rows)
	for name, c := range map[string]struct {
		loss             func(at int) float64
		disorder, repeat int // one packet in so many comes far too late, or twice
		memory           int64
		mostRead         float64
	}{
		"steady loss":      {loss: func(int) float64 { return 0.01 }, memory: plenty, mostRead: 0.05},
		"loss that grows":  {loss: func(at int) float64 { return 0.1 * float64(at) / blocks }, memory: plenty, mostRead: 1},
		"an early outage":  {loss: func(at int) float64 { return float64(1 - min(at/900, 1)) }, memory: plenty, mostRead: 0.1},
		"late packets":     {loss: func(int) float64 { return 0.01 }, disorder: 50, memory: plenty, mostRead: 0.1},
		"repeated packets": {loss: func(int) float64 { return 0.01 }, repeat: 50, memory: plenty, mostRead: 1},
		"little memory":    {loss: func(int) float64 { return 0.01 }, memory: 1 << 20, mostRead: 1},
	} {
		t.Run(name, func(t *testing.T) {
			store := new(countedStore)
			store.From = &store.memory
			allowance := &testAllowance{left: c.memory}
			d := NewDecoder(set, store, new(Memory), State{})
			d.SumAhead(allowance, rows)

			random := rand.New(rand.NewPCG(1, 2))
			isOneIn := func(n int) bool { return n > 0 && random.IntN(n) == 0 }
			var arrivals, late []packetio.Packet
			for at, p := range packets {
				switch {
				case random.Float64() < c.loss(at):
				case isOneIn(c.disorder):
					late = append(late, p)
				case isOneIn(c.repeat):
					arrivals = append(arrivals, p, p, packets[at/2])
				default:
					arrivals = append(arrivals, p)
				}
			}
			for _, p := range append(arrivals, late...) {
				if err := d.Add(p); err != nil {
					t.Fatal(err)
				}
			}

			if repaired, err := d.Solve(t.Context(), Budget{Memory: plenty}); err != nil || repaired == 0 {
				t.Fatalf("repaired %d: %v", repaired, err)
			}
			if !bytes.Equal(contentOf(&store.memory, set.Size()), data) {
				t.Error("the blocks are wrong")
			}
			if read := float64(store.Bytes.Load()) / float64(len(data)); read > c.mostRead {
				t.Errorf("it read %.2f of the blocks back, want at most %.2f", read, c.mostRead)
			}
			if allowance.Left() != c.memory {
				t.Errorf("it kept %d bytes", c.memory-allowance.Left())
			}
		})
	}
}

// packetsOf returns all the Data packets, and those of so many rows.
func packetsOf(t *testing.T, set *Set, data []byte, rows int) []packetio.Packet {
	t.Helper()
	var stream bytes.Buffer
	recovery := new(Memory)
	if err := set.Encode(t.Context(), recovery, bytes.NewReader(data), 0, rows, Budget{Memory: plenty}); err != nil {
		t.Fatal(err)
	}
	if err := set.Range(bytes.NewReader(data), 0, set.Blocks).Write(t.Context(), &stream, set.Data()); err != nil {
		t.Fatal(err)
	}
	if err := set.Range(recovery, 0, int64(rows*set.Cohorts)).Write(t.Context(), &stream, set.Recovery(packetio.Ref{1})); err != nil {
		t.Fatal(err)
	}
	return packetio.ParseAll(nil, [][]byte{stream.Bytes()}, set.Dialect)
}
