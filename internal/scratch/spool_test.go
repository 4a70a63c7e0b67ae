package scratch

import "testing"

func TestSpoolsShareOneAllowance(t *testing.T) {
	shared := NewAllowance(100)
	first, second := NewSpool(shared), NewSpool(shared)
	defer first.Discard()
	defer second.Discard()
	for _, s := range []*Spool{first, second} {
		if err := s.Reserve(70); err != nil {
			t.Fatal(err)
		}
	}
	if first.file.Load() != nil || second.file.Load() == nil || second.inMemory.Load() != 30 {
		t.Errorf("they have %d and %d bytes in memory", first.inMemory.Load(), second.inMemory.Load())
	}
}
