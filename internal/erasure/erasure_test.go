package erasure

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/par3cast/par3cast/gf"
)

func must(c *Code, err error) *Code {
	if err != nil {
		panic(err)
	}
	return c
}

func from(data []byte, width int) Source {
	return func(first, count int, _ []byte) ([]byte, error) { return data[first*width:][:count*width], nil }
}

func blank(indexes []int, width int) []Block {
	blocks := make([]Block, len(indexes))
	for i, index := range indexes {
		blocks[i] = Block{index, make([]byte, width)}
	}
	return blocks
}

// The standard vectors come from par3cmdline.
func TestVectors(t *testing.T) {
	data := []byte{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}
	for name, c := range map[string]struct {
		code *Code
		rows []int
		want string
	}{
		"cauchy8":  {must(NewCauchy([]byte{0x1d}, 3, 0)), []int{0, 1}, "32b6ca74f0e91560"},
		"cauchy16": {must(NewCauchy([]byte{0x0b, 0x10}, 3, 0)), []int{300, 301}, "d274810cdec251ae"},
		"draft":    {must(NewCauchy([]byte{0x1d}, 3, 1)), []int{0, 1}, "fae51b7037b0cd7c"},
		"fft8":     {must(NewFFT(3, 2)), []int{0, 1}, "050b0f0a0805000a"},
		"fft16":    {must(NewFFT(3, 256)), []int{0, 1}, "1769c994024c98f8"},
		"xor":      {must(NewFFT(3, 1)), []int{0}, "0d0e0f00"},
		"copies":   {must(NewFFT(1, 512)), []int{0, 77}, "0102030401020304"},
	} {
		rows := blank(c.rows, 4)
		if err := new(Engine).AddRows(c.code, rows, from(data, 4)); err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, row := range rows {
			got += hex.EncodeToString(row.Data)
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

// A shape is a code together with the definition of its coefficients.
type shape struct {
	name        string
	code        *Code
	field       *gf.Field
	coefficient func(input, row int) []byte
}

func element(n int) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(n)) }

func fftShape(k, m int) shape {
	f := gf.Cantor16()
	if k+m <= 256 {
		f = gf.Cantor8()
	}
	return shape{fmt.Sprintf("fft k=%d m=%d", k, m), must(NewFFT(k, m)), f, func(i, j int) []byte {
		return f.Mul(element((m+i)/m), f.Inv(element((m+i)^j)))
	}}
}

func cauchyShape(generator []byte, k, first int) shape {
	code := must(NewCauchy(generator, k, first))
	f, _ := gf.New(generator) // NewCauchy has checked it
	return shape{fmt.Sprintf("cauchy %x k=%d from %d", generator, k, first), code, f, func(i, j int) []byte {
		return f.Inv(element((first + i) ^ ^j))
	}}
}

func TestEncodeAndSolve(t *testing.T) {
	var engine Engine // shared, so that stale buffers would show
	for seed, s := range []shape{
		fftShape(2, 2), fftShape(100, 128), fftShape(200, 16), fftShape(3, 512), fftShape(700, 64), fftShape(1500, 2048),
		cauchyShape([]byte{0x1d}, 130, 0), cauchyShape([]byte{0x1b}, 127, 1), cauchyShape([]byte{0x0b, 0x10}, 1200, 1),
		cauchyShape([]byte{0x0b, 0x10}, 300, 65000), cauchyShape([]byte{0x1b, 0, 0}, 20, 1), cauchyShape([]byte{0x1b, 0, 0, 0, 0, 0, 0, 0}, 9, 0),
	} {
		source := rand.NewChaCha8([32]byte{byte(seed)})
		random := rand.New(source)
		for trial := range 6 {
			k, width := s.code.Inputs(), s.field.Size()*(1+random.IntN(400))
			engine.Workers = 1 + trial%3
			count := max(min(k, s.code.Rows())>>(2*trial), 1)
			span := min(count*(1+trial*trial), s.code.Rows())
			data := make([]byte, k*width)
			_, _ = source.Read(data)

			rows := blank(random.Perm(span)[:count], width)
			if trial%2 == 1 && s.code.basis != nil { // the last rows lie next to the inputs
				for i := range rows {
					rows[i].Index = s.code.Rows() - 1 - rows[i].Index
				}
			}
			if err := engine.AddRows(s.code, rows, from(data, width)); err != nil {
				t.Fatal(err)
			}
			want := make([]byte, width)
			for i := range k {
				s.field.MulAdd(want, data[i*width:][:width], s.coefficient(i, rows[0].Index))
			}
			if !bytes.Equal(rows[0].Data, want) {
				t.Fatalf("%s, trial %d: row %d is not the sum of its terms", s.name, trial, rows[0].Index)
			}

			lost, damaged := blank(random.Perm(k)[:count], width), bytes.Clone(data)
			for _, b := range lost {
				clear(damaged[b.Index*width:][:width])
				b.Data[0] = 0xff
			}
			if err := errors.Join(engine.AddRows(s.code, rows, from(damaged, width)), engine.Solve(s.code, rows, lost)); err != nil {
				t.Fatal(err)
			}
			for _, b := range lost {
				if !bytes.Equal(b.Data, data[b.Index*width:][:width]) {
					t.Fatalf("%s, trial %d: input %d of %d lost is wrong", s.name, trial, b.Index, count)
				}
			}
		}
	}
}

// Term by term, these would take a billion multiplications of a block.
func TestRowsNextToTheInputsAreTransformed(t *testing.T) {
	code := must(NewCauchy([]byte{0x0b, 0x10}, 31208, 1))
	rows := make([]Block, code.Rows())
	for i := range rows {
		rows[i].Index = i
	}
	if size := code.groupSize(code.rowPoints(rows), code.basis.Order(), code.inputGroups); size < 1024 {
		t.Errorf("the groups have %d points", size)
	}
}

func TestBadShapesAreErrors(t *testing.T) {
	code, data := must(NewFFT(4, 512)), make([]byte, 16)
	_, notPower := NewFFT(4, 3)
	_, tooLarge := NewFFT(40000, 32768)
	_, overflows := NewCauchy([]byte{0x1d}, 256, 0)
	_, reducible := NewCauchy([]byte{0x00}, 2, 0)
	var e Engine
	for name, err := range map[string]error{
		"m not a power of two": notPower, "m+k too large": tooLarge, "field too small": overflows, "reducible": reducible,
		"odd width":      e.AddRows(code, blank([]int{0}, 3), from(data, 3)),
		"row too high":   e.AddRows(code, blank([]int{512}, 4), from(data, 4)),
		"row twice":      e.AddRows(code, blank([]int{1, 1}, 4), from(data, 4)),
		"too few rows":   e.Solve(code, blank([]int{0}, 4), blank([]int{0, 1}, 4)),
		"input too high": e.Solve(code, blank([]int{0}, 4), blank([]int{4}, 4)),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
