package body

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

var sampleRecent = Recent{
	Proof:   strings.Repeat("p", 64),
	Batches: []Batch{{Sequence: 7, Files: 3, Paths: []string{"a", "d/\xe9"}}, {Sequence: 8, Files: 100_000}},
}

func TestRecentTakesTheBytesThatItStates(t *testing.T) {
	with := Announcement{Recent: sampleRecent.Encode()}
	want := RecentOverhead + 2*BatchOverhead + 2*PathOverhead + len("a"+"d/\xe9")
	if got := len(with.Encode()) - len(Announcement{}.Encode()); got != want {
		t.Errorf("got %d bytes, want %d", got, want)
	}
	if got, err := ParseRecent(with.Recent); err != nil || !reflect.DeepEqual(got, sampleRecent) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestRecentThatCouldMisleadIsMalformed(t *testing.T) {
	values := []string{"", "\x02\x00", Recent{Batches: []Batch{{Files: 1, Paths: []string{"a", "b"}}}}.Encode()}
	for _, path := range []string{"", "/etc/passwd", "../a", "a/../../b", "a/", "./a", "a\n/b", "a\x00", "\x1b[2J", `..\a`, strings.Repeat("a", 5000)} {
		values = append(values, Recent{Batches: []Batch{{Files: 1, Paths: []string{path}}}}.Encode())
	}
	for _, value := range values {
		if got, err := ParseRecent(value); err == nil {
			t.Errorf("%q gave %+v", value, got)
		}
	}
}

func FuzzRecent(f *testing.F) {
	f.Add(sampleRecent.Encode())
	f.Add(Recent{}.Encode())
	f.Fuzz(func(t *testing.T, value string) {
		recent, err := ParseRecent(value)
		if err != nil {
			return
		}
		if again := recent.Encode(); again != value {
			t.Errorf("%q became %q", value, again)
		}
		for _, b := range recent.Batches {
			if slices.ContainsFunc(b.Paths, func(path string) bool { return !IsListable(path) }) {
				t.Errorf("%q passed", b.Paths)
			}
		}
	})
}
