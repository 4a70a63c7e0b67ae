package appendlog

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

var lines = Format[string, string]{
	File:   "log",
	Append: func(dst []byte, key, value string) []byte { return fmt.Appendf(dst, "%s=%s\n", key, value) },
	Parse: func(content []byte) (map[string]string, bool, error) {
		entries := map[string]string{}
		for line := range strings.Lines(string(content)) {
			line, whole := strings.CutSuffix(line, "\n")
			if !whole {
				return entries, false, nil
			}
			key, value, _ := strings.Cut(line, "=")
			entries[key] = value
		}
		return entries, true, nil
	},
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func newWork(t *testing.T) *workdir.Dir {
	top, err := safefs.Open(t.TempDir())
	must(t, err)
	work, err := workdir.Open(top, "job")
	must(t, err)
	t.Cleanup(func() { must(t, work.Remove(), top.Close()) })
	return work
}

func TestATornRecordHarmsNoLaterOne(t *testing.T) {
	work := newWork(t)
	must(t, work.Top().WriteFile(work.File("log"), []byte("a=1\nb="), 0o600))
	log := New(lines)
	must(t, log.Load(work), log.Put(work, map[string]string{"c": "3"}))
	again := New(lines)
	must(t, again.Load(work))
	if !maps.Equal(again.Entries, map[string]string{"a": "1", "c": "3"}) {
		t.Errorf("got %q", again.Entries)
	}
}

func TestTheFileStaysSmallWhenEachPutIsByANewProcess(t *testing.T) {
	work := newWork(t)
	value := strings.Repeat("x", slack/4)
	var largest int64
	for range 20 {
		log := New(lines)
		must(t, log.Load(work), log.Put(work, map[string]string{"key": value}))
		largest = max(largest, log.file.Size())
	}
	if largest < slack || largest > 2*slack {
		t.Errorf("it grew to %d bytes", largest)
	}
}
