package signing

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A History remembers when the newest file under each name in a directory was
// signed, so that a replay cannot undo it. It is safe for concurrent use, also
// by several processes.
//
// Its file is a header, and records of a name's hash and a time.
type History struct {
	mu     sync.Mutex
	newest map[nameHash]int64
	read   fs.FileInfo // the file, as newest has it
}

type nameHash [16]byte

const (
	historyHeader = "P3CTIMES\x01\x00\x00\x00"
	recordSize    = len(nameHash{}) + 8
)

func hashOf(name string) nameHash {
	sum := sha256.Sum256([]byte(name))
	return nameHash(sum[:])
}

// Admit records on disk that files signed at a time are about to get some names.
// It returns those of the names that newer files have had.
func (h *History) Admit(dir safefs.Dir, names []string, signed time.Time) (outdated map[string]bool, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	area, err := workdir.Open(dir, "signed")
	for deadline := time.Now().Add(time.Minute); errors.Is(err, safefs.ErrLocked) && time.Now().Before(deadline); area, err = workdir.Open(dir, "signed") {
		time.Sleep(10 * time.Millisecond)
	}
	if err != nil {
		return nil, err
	}
	defer func() {
		if err = errors.Join(err, area.Close()); err != nil {
			h.read, err = nil, fmt.Errorf("the times of signed files in %q: %w", area.Location(), err)
		}
	}()
	file := area.File("times")
	if err := h.load(dir, file); err != nil {
		return nil, err
	}
	var records []byte
	outdated = map[string]bool{}
	for _, name := range names {
		key := hashOf(name)
		if newest, known := h.newest[key]; known && newest > signed.UnixNano() {
			outdated[name] = true
		} else if !known || newest < signed.UnixNano() {
			h.newest[key], records = signed.UnixNano(), appendRecord(records, key, signed.UnixNano())
		}
	}
	return outdated, h.store(dir, file, records)
}

func appendRecord(dst []byte, key nameHash, signed int64) []byte {
	return binary.LittleEndian.AppendUint64(append(dst, key[:]...), uint64(signed))
}

func (h *History) load(dir safefs.Dir, file string) error {
	info, err := dir.Stat(file)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		h.newest, h.read = map[nameHash]int64{}, nil
		return nil
	case err != nil || h.read != nil && os.SameFile(info, h.read) && info.Size() == h.read.Size() && info.ModTime().Equal(h.read.ModTime()):
		return err
	}
	content, err := dir.ReadFile(file)
	if err == nil {
		h.newest, err = parseHistory(content)
	}
	h.read = info
	return err
}

// parseHistory passes over a last record that a crash has torn.
func parseHistory(content []byte) (map[nameHash]int64, error) {
	records, ok := bytes.CutPrefix(content, []byte(historyHeader))
	if !ok {
		return nil, errors.New("the file is damaged, or from a later par3cast")
	}
	newest := map[nameHash]int64{}
	for record := range slices.Chunk(records[:len(records)-len(records)%recordSize], recordSize) {
		newest[nameHash(record)] = int64(binary.LittleEndian.Uint64(record[len(nameHash{}):]))
	}
	return newest, nil
}

func (h *History) store(dir safefs.Dir, file string, records []byte) (err error) {
	if len(records) == 0 {
		return nil
	}
	if h.read == nil || h.read.Size() > int64(recordSize*(2*len(h.newest)+4096)) {
		err = h.rewrite(dir, file)
	} else {
		var f *os.File
		if f, err = dir.OpenFile(file, os.O_WRONLY, 0); err != nil {
			return err
		}
		_, err = f.WriteAt(records, h.read.Size()-(h.read.Size()-int64(len(historyHeader)))%int64(recordSize))
		err = errors.Join(err, f.Sync(), f.Close())
	}
	if err == nil {
		h.read, err = dir.Stat(file)
	}
	return err
}

func (h *History) rewrite(dir safefs.Dir, file string) error {
	err := dir.Replace(file, func(w io.Writer) error {
		all := []byte(historyHeader)
		for key, signed := range h.newest {
			all = appendRecord(all, key, signed)
		}
		_, err := w.Write(all)
		return err
	})
	if err != nil {
		return err
	}
	return dir.Sync([]string{path.Dir(file), safefs.Staging, "."})
}
