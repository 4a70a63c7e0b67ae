package erasure

import (
	"math/rand/v2"
	"testing"
)

// BenchmarkCohort has the shape of a transfer's cohort: 10% of rows, and 5% of loss.
func BenchmarkCohort(b *testing.B) {
	const inputs, width = 8192, 1344
	code, engine, data := must(NewFFT(inputs, inputs)), Engine{Workers: 1}, make([]byte, inputs*width)
	source := rand.NewChaCha8([32]byte{})
	_, _ = source.Read(data)
	random := rand.New(source)
	rows, lost := blank(random.Perm(inputs/10), width), blank(random.Perm(inputs)[:inputs/20], width)
	syndromes := blank(random.Perm(len(lost) * 21 / 20)[:len(lost)], width)
	for name, step := range map[string]func() error{
		"encode":    func() error { return engine.AddRows(code, rows, from(data, width)) },
		"syndromes": func() error { return engine.AddRows(code, syndromes, from(data, width)) },
		"solve":     func() error { return engine.Solve(code, syndromes, lost) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.SetBytes(int64(len(data))); b.Loop(); {
				if err := step(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
