package signing

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/appendlog"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A History remembers when the newest file under each name in a directory was
// signed, so that a replay cannot undo it. It is safe for concurrent use, also
// by several processes. The zero value is ready.
type History struct {
	// Name is that of its working directory, if the times are not those of signatures.
	Name string
	// MostNames, if not zero, is how many it remembers. Beyond that, it forgets the older half.
	MostNames int

	mu     sync.Mutex
	newest *appendlog.Log[nameHash, int64] // in nanoseconds since 1970
}

// A nameHash is the start of a name's SHA-256.
type nameHash [16]byte

const (
	historyHeader = "P3CTIMES\x01\x00\x00\x00"
	recordSize    = len(nameHash{}) + 8 // and a time

	// lockPatience outlasts another process's turn, which is one sync on a busy disk.
	lockPatience = time.Minute
)

var historyFormat = appendlog.Format[nameHash, int64]{
	File:   "times",
	Header: historyHeader,
	Append: appendRecord,
	Parse:  parseHistory,
}

func hashOf(name string) nameHash {
	sum := sha256.Sum256([]byte(name))
	return nameHash(sum[:])
}

// Admit records on disk that files signed at a time are about to get some names.
// It returns those of the names that newer files have had.
func (h *History) Admit(dir safefs.Dir, names []string, signed time.Time) (outdated map[string]bool, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.newest == nil {
		h.newest = appendlog.New(historyFormat)
	}
	work, err := workdir.OpenPatiently(dir, cmp.Or(h.Name, "signed"), lockPatience)
	if err != nil {
		return nil, err
	}
	outdated, err = h.admit(work, names, signed.UnixNano())
	if err := errors.Join(err, work.Close()); err != nil {
		return nil, fmt.Errorf("the times of files in %q: %w", work.Location(), err)
	}
	return outdated, nil
}

func (h *History) admit(work *workdir.Dir, names []string, signed int64) (outdated map[string]bool, err error) {
	if err := h.newest.Load(work); err != nil {
		return nil, err
	}
	outdated = map[string]bool{}
	changes := map[nameHash]int64{}
	for _, name := range names {
		key := hashOf(name)
		newest, known := h.newest.Entries[key]
		switch {
		case !known || newest < signed:
			changes[key] = signed
		case newest > signed:
			outdated[name] = true
		}
	}
	if h.MostNames > 0 && len(h.newest.Entries) > h.MostNames {
		h.forgetOlderHalf()
	}
	return outdated, h.newest.Put(work, changes)
}

func (h *History) forgetOlderHalf() {
	times := slices.Sorted(maps.Values(h.newest.Entries))
	median := times[len(times)/2]
	maps.DeleteFunc(h.newest.Entries, func(_ nameHash, signed int64) bool { return signed <= median })
}

func appendRecord(dst []byte, key nameHash, signed int64) []byte {
	dst = append(dst, key[:]...)
	return binary.LittleEndian.AppendUint64(dst, uint64(signed))
}

func parseHistory(content []byte) (newest map[nameHash]int64, appendable bool, err error) {
	records, ok := bytes.CutPrefix(content, []byte(historyHeader))
	if !ok {
		return nil, false, errors.New("the file is damaged, or from a later par3cast")
	}
	torn := len(records) % recordSize
	newest = map[nameHash]int64{}
	for record := range slices.Chunk(records[:len(records)-torn], recordSize) {
		newest[nameHash(record)] = int64(binary.LittleEndian.Uint64(record[len(nameHash{}):]))
	}
	return newest, torn == 0, nil
}
