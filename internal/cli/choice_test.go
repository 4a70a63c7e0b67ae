package cli

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestListsAsPeopleSaveThem(t *testing.T) {
	want := []string{"a b.txt", "dir/é"}
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("a b.txt\r\ndir/é\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{
		"a b.txt\ndir/é", "a b.txt\r\ndir/é\r\n", "a b.txt\rdir/é\r", "\ufeffa b.txt\n\n \n\ufeffdir/é\n\x1a",
		"a b.txt\x00dir/é\x00", "a b.txt\x00dir/é\x00\n", utf16,
	} {
		if got := pathsIn(t, text); !slices.Equal(got, want) {
			t.Errorf("%q gives %q", text, got)
		}
	}
	if got := pathsIn(t, "two\nlines\r\x00 \xe9 \x00"); !slices.Equal(got, []string{"two\nlines\r", " \xe9 "}) {
		t.Errorf("names between NULs became %q", got)
	}
}

func pathsIn(t *testing.T, text string) (paths []string) {
	entries, err := parseList(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		paths = append(paths, e.path)
	}
	return paths
}

func FuzzParseList(f *testing.F) {
	f.Add([]byte("a\r\nb\n"))
	f.Add([]byte("\xff\xfea\x00\n\x00"))
	f.Fuzz(func(t *testing.T, content []byte) {
		entries, err := parseList(bytes.NewReader(content))
		if (err == nil) != (len(entries) > 0) {
			t.Fatalf("%d entries, and %v", len(entries), err)
		}
		for _, e := range entries {
			if e.path == "" || strings.Contains(e.path, "\x00") {
				t.Errorf("line %d is %q", e.line, e.path)
			}
		}
	})
}
