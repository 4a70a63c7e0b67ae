package archive

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
)

func must(t *testing.T, errs ...error) {
	if t.Helper(); errors.Join(errs...) != nil {
		t.Fatal(errors.Join(errs...))
	}
}

func randomMatrices(random *rand.Rand, blocks uint64, fieldSize int) []body.Matrix {
	explicit := body.Matrix{Code: body.Explicit}
	for block := range blocks {
		term := make([]byte, 8+fieldSize)
		term[0], term[8] = byte(block), byte(1+block)
		explicit.Terms = append(explicit.Terms, term...)
	}
	half, sparse := blocks/2, body.Matrix{Code: body.Sparse, Rows: 12, PerBlock: 12, Seed: random.Uint64()}
	return [][]body.Matrix{
		{{}}, {sparse}, {{Code: body.FFT, LogRows: 4, Cohorts: 1}}, {{Code: body.FFT, LogRows: 9, Cohorts: 3}}, {{Code: body.FFT, Cohorts: 8}},
		{{End: half}, {First: half}}, {{Code: body.FFT, LogRows: 4, Cohorts: 1}, {Code: body.FFT, LogRows: 5, Cohorts: 2, First: half}},
		{{Code: body.Sparse, Rows: 8, PerBlock: 2, Seed: random.Uint64()}, {}, explicit},
	}[random.IntN(8)]
}

// Whatever the set and the damage, Verify foretells Repair, and Repair is exact or
// says that it is not. With few blocks lost it must succeed, and with more than
// there are recovery blocks it must not.
func TestRepairIsExactOrSaysSo(t *testing.T) {
	const blockSize = 96
	outcomes := map[bool]int{}
	seeds := 150
	if testing.Short() {
		seeds = 30
	}
	for seed := range uint64(seeds) {
		random := rand.New(rand.NewPCG(seed, 0))
		d := packetio.Dialect(seed % 2)
		generator := [][]byte{{0x1d}, {0x1b}, {0x0b, 0x10}, {0x1b, 0, 0}, {0x1b, 0, 0, 0, 0, 0, 0, 0}}[random.IntN(5)]
		tree := fstest.MapFS{"large": testtree.File(int(seed), 64*blockSize)}
		for i := range random.IntN(6) {
			tree[fmt.Sprint("small", i)] = testtree.File(1000+i, random.IntN(3*blockSize))
		}
		dir, name := testtree.QuickDir(t), filepath.Join(testtree.QuickDir(t), "set.par3")
		files, err := source.ScanFS(t.Context(), tree)
		must(t, err, testtree.Write(dir, tree))
		src := files.Lay(d, blockSize)
		must(t, src.Hash(t.Context(), 0))

		start := body.Start{BlockSize: blockSize, Generator: generator}.Packet(d, [16]byte{1})
		index, root := src.Tree.Index(start.Set())
		stream, recovery := bytes.NewBuffer(slices.Concat(start.Bytes(), index)), int64(0)
		checks := body.External{}
		for block := range slices.Chunk(tree["large"].Data, blockSize) {
			checks.Checks = body.AppendCheck(checks.Checks, d, block)
		}
		stream.Write(d.Append(nil, start.Set(), body.TypeExternal, checks.Encode()))
		matrices := randomMatrices(random, uint64(src.Tree.Blocks), len(generator))
		for _, m := range matrices {
			kind, encoded := m.Encode(d)
			set, err := codec.OpenSet(start, d.New(start.Set(), kind, encoded), uint64(src.Tree.Blocks))
			must(t, err)
			rows, store, all := min(set.Rows, 12/len(matrices)), new(codec.Memory), make([]byte, src.Tree.Blocks*blockSize)
			_, _ = src.Blocks().ReadAt(all, 0)
			stream.Write(set.Matrix.Bytes())
			must(t, set.Encode(t.Context(), store, bytes.NewReader(all[set.First*blockSize:][:set.Size()]), 0, rows, budget(0)),
				set.Range(store, 0, int64(rows*set.Cohorts)).Write(t.Context(), stream, set.Recovery(root)))
			recovery += int64(rows * set.Cohorts)
		}

		// A run of blocks, so that every cohort loses its share.
		lost := []int64{1 + random.Int64N(5), random.Int64N(recovery) + 1, recovery + 1}[seed%3]
		damaged := bytes.Clone(tree["large"].Data)
		clear(damaged[random.Int64N(64-lost)*blockSize:][:lost*blockSize])
		must(t, os.WriteFile(name, stream.Bytes(), 0o600), os.WriteFile(filepath.Join(dir, "large"), damaged, 0o600))

		r := Repairer{Base: dir, Purge: true, Memory: 1 << (10 + seed%12)}
		_, verdict := r.Verify(t.Context(), name)
		_, err = r.Repair(t.Context(), name)
		after, _ := os.ReadFile(filepath.Join(dir, "large"))
		outcomes[err == nil]++
		switch {
		case err == nil && errors.Is(verdict, ErrDamaged) && lost <= recovery && testtree.Diff(tree, os.DirFS(dir)) == nil:
		case errors.Is(err, ErrIncomplete) && errors.Is(verdict, ErrIncomplete) && lost > 5 && bytes.Equal(after, damaged):
			if len(matrices) == 1 && matrices[0].Code != body.Sparse && lost <= recovery {
				t.Errorf("seed %d: %d recovery blocks of %+v did not mend %d", seed, recovery, matrices, lost)
			}
		default:
			t.Errorf("seed %d: %d lost, %d recovery blocks of %+v: Verify gave %v, Repair %v", seed, lost, recovery, matrices, verdict, err)
		}
	}
	if outcomes[true] < seeds/3 || outcomes[false] < seeds/3 {
		t.Errorf("the outcomes are one-sided: %v", outcomes)
	}
}
