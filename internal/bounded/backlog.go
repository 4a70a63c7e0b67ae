package bounded

import (
	"iter"
	"maps"
)

// A Backlog holds what came too early, until its key is claimed. When it is too
// heavy, the oldest items go. No call costs more for the items of other keys.
type Backlog[K comparable, V any] struct {
	limit, weight  int64
	onDrop         func(K, V)
	piles          map[K]*pile[K, V]
	oldest, newest *item[K, V]
}

// A pile is the items of one key, oldest first.
type pile[K comparable, V any] struct {
	items  []*item[K, V]
	weight int64
}

// An item is also in a list of all items, by age.
type item[K comparable, V any] struct {
	key          K
	value        V
	weight       int64
	older, newer *item[K, V]
}

// itemOverhead is about what keeping an item costs beyond its own bytes.
const itemOverhead = 160

// NewBacklog returns a backlog of up to limit bytes. It tells onDrop, which may
// be nil, of each item that it drops for lack of room.
func NewBacklog[K comparable, V any](limit int64, onDrop func(K, V)) *Backlog[K, V] {
	return &Backlog[K, V]{limit: limit, onDrop: onDrop, piles: map[K]*pile[K, V]{}}
}

// Add keeps a value of so many bytes.
func (b *Backlog[K, V]) Add(key K, value V, bytes int) {
	added := &item[K, V]{key: key, value: value, weight: int64(bytes) + itemOverhead, older: b.newest}
	if b.newest == nil {
		b.oldest = added
	} else {
		b.newest.newer = added
	}
	b.newest = added
	b.weight += added.weight

	p := b.piles[key]
	if p == nil {
		p = new(pile[K, V])
		b.piles[key] = p
	}
	p.items = append(p.items, added)
	p.weight += added.weight

	for b.weight > b.limit {
		b.dropOldest()
	}
}

func (b *Backlog[K, V]) dropOldest() {
	dropped := b.oldest
	b.unlink(dropped)
	p := b.piles[dropped.key]
	p.items[0] = nil
	p.items = p.items[1:]
	p.weight -= dropped.weight
	if len(p.items) == 0 {
		delete(b.piles, dropped.key)
	}
	if b.onDrop != nil {
		b.onDrop(dropped.key, dropped.value)
	}
}

func (b *Backlog[K, V]) unlink(it *item[K, V]) {
	if it.older == nil {
		b.oldest = it.newer
	} else {
		it.older.newer = it.newer
	}
	if it.newer == nil {
		b.newest = it.older
	} else {
		it.newer.older = it.older
	}
	b.weight -= it.weight
}

// Claim removes and returns the values of a key, in the order in which they came.
func (b *Backlog[K, V]) Claim(key K) []V {
	p := b.piles[key]
	if p == nil {
		return nil
	}
	delete(b.piles, key)
	values := make([]V, len(p.items))
	for i, it := range p.items {
		b.unlink(it)
		values[i] = it.value
	}
	return values
}

// Share returns how much of the limit the values of a key take, from 0 to 1.
func (b *Backlog[K, V]) Share(key K) float64 {
	p := b.piles[key]
	if p == nil {
		return 0
	}
	return float64(p.weight) / float64(b.limit)
}

// Keys yields the keys that have values, in no order. They may be claimed meanwhile.
func (b *Backlog[K, V]) Keys() iter.Seq[K] { return maps.Keys(b.piles) }
