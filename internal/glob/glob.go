// Package glob matches the paths in a tree against the patterns that users type.
package glob

import (
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// A Set is any number of patterns. The zero value matches nothing.
//
// A pattern without a slash matches a name at any depth. One with a slash matches a path from
// the top, where "**" crosses directories. A slash at its end asks for a directory, and
// does not count otherwise.
type Set struct{ patterns []pattern }

type pattern struct {
	text, typed    string
	isForNames     bool
	wantsDirectory bool
}

// Compile fails for a pattern that is malformed, or could match nothing.
func Compile(texts []string) (Set, error) {
	var s Set
	for _, typed := range texts {
		text, wantsDirectory := strings.CutSuffix(filepath.ToSlash(typed), "/")
		p := pattern{typed: text, isForNames: !strings.Contains(text, "/"), wantsDirectory: wantsDirectory}
		p.text = strings.TrimPrefix(strings.TrimPrefix(text, "./"), "/")
		if !doublestar.ValidatePattern(p.text) {
			return Set{}, fmt.Errorf("the pattern %q is malformed; a backslash makes a bracket or a brace plain", typed)
		}
		if slices.ContainsFunc(strings.Split(p.text, "/"), isNoName) {
			return Set{}, fmt.Errorf("the pattern %q can match no name in a tree", typed)
		}
		s.patterns = append(s.patterns, p)
	}
	return s, nil
}

func isNoName(element string) bool { return element == "" || element == "." || element == ".." }

// OnDisk takes the patterns for paths of this machine, and returns those that lead into a
// directory there. They then match paths from that directory.
func (s Set) OnDisk(dir string) (inside Set) {
	if s.IsEmpty() {
		return Set{}
	}
	root, err := filepath.Abs(dir)
	if err != nil {
		return Set{}
	}
	for _, p := range s.patterns {
		if p.isForNames {
			continue
		}
		absolute, _ := filepath.Abs(filepath.FromSlash(p.typed)) // as for the root
		rest, err := filepath.Rel(root, absolute)
		if err == nil && rest != "." && filepath.IsLocal(rest) {
			p.text = filepath.ToSlash(rest)
			inside.patterns = append(inside.patterns, p)
		}
	}
	return inside
}

// IsEmpty reports whether it has no patterns.
func (s Set) IsEmpty() bool { return len(s.patterns) == 0 }

// Matches takes a clean, relative path with slashes. It does not look at the directories above it.
func (s Set) Matches(name string, isDirectory bool) bool {
	return slices.ContainsFunc(s.patterns, func(p pattern) bool { return p.matches(name, isDirectory) })
}

// Covers is like Matches, but also holds for everything in a directory that matches.
func (s Set) Covers(name string, isDirectory bool) bool {
	for ; name != "."; name = path.Dir(name) {
		if s.Matches(name, isDirectory) {
			return true
		}
		isDirectory = true
	}
	return false
}

// Selects is like Covers for a path as it arrives. People write patterns both with the name of the
// directory that was sent and without.
func (s Set) Selects(name string, isDirectory bool) bool {
	_, within, isWithin := strings.Cut(name, "/")
	return s.Covers(name, isDirectory) || isWithin && s.Covers(within, isDirectory)
}

func (p pattern) matches(name string, isDirectory bool) bool {
	if p.isForNames {
		name = path.Base(name)
	}
	return (isDirectory || !p.wantsDirectory) && doublestar.MatchUnvalidated(p.text, name)
}
