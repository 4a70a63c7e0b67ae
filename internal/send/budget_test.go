package send

import "testing"

func (b Budget) sum() int64 { return b.Content + b.Workspace + b.Rows + b.Packets }

func TestBudgetsAddUp(t *testing.T) {
	for memory := int64(1 << 20); memory <= 1<<40; memory *= 2 {
		if sum := FilesBudget(memory).sum(); sum > memory {
			t.Errorf("files take %d of %d", sum, memory)
		}
		for _, b := range []Budget{PipeBudget(memory), FolderBudget(memory)} {
			for destinations := 1; destinations < 10; destinations++ {
				if sum := b.each(destinations).sum() * int64(destinations); sum > memory*2/3 {
					t.Errorf("a series to %d destinations takes %d of %d", destinations, sum, memory)
				}
			}
		}
	}
}
