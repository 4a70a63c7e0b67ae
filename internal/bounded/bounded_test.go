package bounded

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestCacheKeepsWhatIsUsed(t *testing.T) {
	c := NewCache[int, int](10)
	for i := range 1000 {
		c.Put(i, -i)
		if _, ok := c.Get(0); !ok {
			t.Fatalf("the entry in use was lost after %d others", i)
		}
	}
	if value, ok := c.Get(991); !ok || value != -991 {
		t.Errorf("a recent entry is %d, %v", value, ok)
	}
	if _, ok := c.Get(900); ok {
		t.Error("an old entry was kept")
	}
}

func TestBacklogAgreesWithAPlainList(t *testing.T) {
	const room, keys = 20, 5
	var list, dropped, wantDropped []int
	b := NewBacklog(room*itemOverhead, func(_, value int) { dropped = append(dropped, value) })
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 5000 {
		key := random.IntN(keys)
		isOther := func(value int) bool { return value%keys != key }
		if random.IntN(10) == 0 {
			want := slices.DeleteFunc(slices.Clone(list), isOther)
			list = slices.DeleteFunc(list, func(value int) bool { return !isOther(value) })
			if got := b.Claim(key); !slices.Equal(got, want) {
				t.Fatalf("claimed %v, want %v", got, want)
			}
			continue
		}
		b.Add(key, i*keys+key, 0)
		list = append(list, i*keys+key)
		if len(list) > room {
			wantDropped = append(wantDropped, list[0])
			list = list[1:]
		}
	}
	if len(dropped) == 0 || !slices.Equal(dropped, wantDropped) {
		t.Errorf("dropped %d values, want %d", len(dropped), len(wantDropped))
	}
}
