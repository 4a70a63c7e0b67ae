package glob

import (
	"io/fs"
	"strings"
	"testing"
)

func TestPatterns(t *testing.T) {
	// A path that ends in a slash is a directory's.
	for text, c := range map[string]struct{ covered, spared string }{
		"*.part":      {"a.part .part x/y/a.part a.part/inside \xff.part", "a.parts part a.PART"},
		"cache/":      {"cache/ x/cache/ x/cache/file", "cache x/cache"},
		"a/*.o":       {"a/x.o", "x.o a/b/x.o b/a/x.o"},
		"a/**/*.o":    {"a/x.o a/b/c/x.o", "b/a/x.o"},
		"**/tmp/*":    {"tmp/x a/b/tmp/x", "a/tmp/ tmp"},
		"/top":        {"top top/x", "a/top"},
		"./top":       {"top", "a/top"},
		"*.{tmp,bak}": {"a.tmp b/a.bak", "a.txt"},
		"[.~]?*":      {".git/config a/~lock", "a.b ~"},
	} {
		s, err := Compile([]string{text})
		if err != nil {
			t.Fatal(err)
		}
		for want, paths := range map[bool]string{true: c.covered, false: c.spared} {
			for path := range strings.FieldsSeq(paths) {
				if s.Covers(strings.CutSuffix(path, "/")) != want {
					t.Errorf("%q covers %q: want %v", text, path, want)
				}
			}
		}
	}
}

func TestPatternsAsPathsOnDisk(t *testing.T) {
	top := t.TempDir()
	t.Chdir(top)
	s, err := Compile([]string{"a/b/*.o", top + "/a/b/key", "a/other/x", "*.part", "a/*", "/tmp/*"})
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]bool{"x.o": true, "key": true, "sub/key": false, "x": false, "x.part": false} {
		if s.OnDisk("a/b").Matches(name, false) != want {
			t.Errorf("%q: want %v", name, want)
		}
	}
}

func TestUselessPatternsAreRefused(t *testing.T) {
	for _, text := range []string{"", "/", ".", "../x", "a//b", "[a", "{a,b"} {
		if _, err := Compile([]string{"good", text}); err == nil || strings.Contains(err.Error(), "good") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func FuzzCompile(f *testing.F) {
	f.Add("a/**/*.{o,a}", "a/b/c.o")
	f.Add("[!a-z]?/", "Ab")
	f.Fuzz(func(t *testing.T, text, name string) {
		const longest = 40 // stars in a row take exponential time
		s, err := Compile([]string{text})
		if err != nil || len(text) > longest || len(name) > longest || !fs.ValidPath(name) || name == "." {
			return
		}
		if s.Matches(name, true) && !s.Covers(name+"/inside", false) {
			t.Errorf("%q matches the directory %q, and not what is in it", text, name)
		}
	})
}
