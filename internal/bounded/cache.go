// Package bounded has containers that strangers can fill, and that forget their
// oldest entries rather than grow.
package bounded

// A Cache is a map that keeps the entries which were used most recently. It has
// two generations, and drops the older when the newer is full.
type Cache[K comparable, V any] struct {
	generation   int
	newer, older map[K]V
}

// NewCache returns a cache that keeps at least the last n entries, and at most twice as many.
func NewCache[K comparable, V any](n int) *Cache[K, V] {
	return &Cache[K, V]{generation: n, newer: map[K]V{}}
}

// Get returns an entry, which counts as using it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	if value, ok := c.newer[key]; ok {
		return value, true
	}
	value, ok := c.older[key]
	if ok {
		c.Put(key, value)
	}
	return value, ok
}

// Put adds or replaces an entry.
func (c *Cache[K, V]) Put(key K, value V) {
	if _, known := c.newer[key]; !known && len(c.newer) >= c.generation {
		c.older = c.newer
		c.newer = map[K]V{}
	}
	c.newer[key] = value
}

// Delete forgets an entry.
func (c *Cache[K, V]) Delete(key K) {
	delete(c.newer, key)
	delete(c.older, key)
}
