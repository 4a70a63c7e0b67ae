package signing

import (
	"bytes"
	"encoding/hex"
	"errors"
	"maps"
	"os"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
)

// goldenHistory says that "a" was signed 5 s into 1970, and ends in a torn record.
var goldenHistory, _ = hex.DecodeString("50334354494d455301000000" + "ca978112ca1bbdcafac231b39a23dc4d" + "00f2052a01000000" + "0102")

func TestHistoryOutlivesItsProcess(t *testing.T) {
	dir, err := safefs.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	if err := errors.Join(dir.MkdirAll(".par3cast/signed", 0o700), dir.WriteFile(".par3cast/signed/times", goldenHistory, 0o600)); err != nil {
		t.Fatal(err)
	}
	var processes [2]History
	for i, step := range []struct {
		name     string
		second   int64
		outdated bool
	}{{"a", 4, true}, {"a", 5, false}, {"b", 1, false}, {"b", 9, false}, {"b", 8, true}, {"a", 6, false}, {"a", 5, true}} {
		outdated, err := processes[i%2].Admit(dir, []string{step.name}, time.Unix(step.second, 0))
		if err != nil || outdated[step.name] != step.outdated {
			t.Errorf("%+v: got %v, %v", step, outdated, err)
		}
	}
}

// The first release wrote the sample, for files called a, b, and a again.
func TestReleasedHistory(t *testing.T) {
	sample, err := os.ReadFile("testdata/times")
	if err != nil {
		t.Fatal(err)
	}
	const firstA, b, secondA = 1798191542229936426, 1798191542339247422, 1798191542417353671
	newest, appendable, err := parseHistory(sample)
	if want := (map[nameHash]int64{hashOf("a"): secondA, hashOf("b"): b}); !maps.Equal(newest, want) || !appendable {
		t.Errorf("got %v, %v, %v", newest, appendable, err)
	}
	ours := appendRecord([]byte(historyFormat.Header), hashOf("a"), firstA)
	ours = appendRecord(ours, hashOf("b"), b)
	ours = appendRecord(ours, hashOf("a"), secondA)
	if !bytes.Equal(ours, sample) {
		t.Errorf("we write %x", ours)
	}
}

func FuzzHistory(f *testing.F) {
	f.Add(goldenHistory)
	f.Fuzz(func(t *testing.T, content []byte) {
		if newest, _, _ := parseHistory(content); len(newest) > len(content)/recordSize {
			t.Errorf("%d names came of %d bytes", len(newest), len(content))
		}
	})
}
