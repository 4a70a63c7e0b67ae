package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
)

// largestList has room for as many paths of a usual length as a set may have entries.
const largestList = 1 << 30

// A choice is the flags that say which files a command takes, and under which names.
type choice struct {
	exclude    []string
	list, base string
}

func (c *choice) addFlags(f *pflag.FlagSet, baseUsage string) {
	f.Func("exclude", "leave out names that match this `glob`, or paths if it has a slash; may be repeated", c.addPattern)
	f.Var(single(&c.list, "file"), "files-from", "read paths from this file, one per line or NUL-separated; - is standard input")
	f.Var(single(&c.base, "dir"), "base", baseUsage)
}

func (c *choice) addPattern(text string) error {
	if strings.Contains(text, "\n") {
		return errors.New("give each pattern its own --exclude")
	}
	c.exclude = append(c.exclude, text)
	_, err := glob.Compile([]string{text})
	return err
}

// paths returns those that were named, and then those in the list.
func (c *choice) paths(named []string) ([]string, error) {
	if c.list == "" {
		return named, nil
	}
	listed, err := c.readList()
	if err != nil {
		return nil, fmt.Errorf("cannot use the list %q: %w", c.list, err)
	}
	return append(slices.Clone(named), listed...), nil
}

func (c *choice) readList() ([]string, error) {
	from := os.Stdin
	if c.list != "-" {
		f, err := os.Open(c.list)
		if err != nil {
			return nil, errors.Unwrap(err)
		}
		defer f.Close()
		from = f
	}
	entries, err := parseList(from)
	if err != nil {
		return nil, err
	}
	entries = c.withoutUnwanted(entries)
	if len(entries) == 0 {
		return nil, errors.New("all that it names is left out")
	}
	if c.base != "" && !c.holdsAsTheyStand(entries) {
		c.putInBase(entries)
	}

	var paths []string
	for _, e := range entries {
		if _, err := longpath.Lstat(e.path); err != nil {
			return nil, e.explain(err)
		}
		paths = append(paths, e.path)
	}
	return paths, nil
}

// withoutUnwanted goes by the paths as they are written, for a link on the way would change
// their names, and what is left out need not exist. With a base, their start may lie outside it.
func (c *choice) withoutUnwanted(entries []listedPath) []listedPath {
	unwanted, _ := glob.Compile(c.exclude) // addPattern has seen them
	return slices.DeleteFunc(entries, func(e listedPath) bool {
		name := filepath.ToSlash(filepath.Clean(e.path))
		if c.base == "" && filepath.IsLocal(e.path) {
			return unwanted.Covers(name, false)
		}
		return name != "." && unwanted.Matches(name, false)
	})
}

// holdsAsTheyStand reports whether all relative paths lead from the working directory to
// something in the base. Otherwise the list was made in the base.
func (c *choice) holdsAsTheyStand(entries []listedPath) bool {
	resolved := source.ResolveDir(c.base)
	return !slices.ContainsFunc(entries, func(e listedPath) bool {
		if filepath.IsAbs(e.path) {
			return false
		}
		_, err := source.NameIn(c.base, resolved, e.path)
		return err != nil
	})
}

func (c *choice) putInBase(entries []listedPath) {
	for i, e := range entries {
		if !filepath.IsAbs(e.path) {
			entries[i].path = c.base + string(filepath.Separator) + e.path
		}
	}
}

// baseFor returns the directory that the names of listed paths are relative to, if none was
// given: the working directory, or else the nearest one that holds them all.
func baseFor(paths []string) (string, error) {
	var resolved []string
	for _, path := range paths {
		absolute, err := source.Resolve(path)
		if err != nil {
			return "", err
		}
		resolved = append(resolved, absolute)
	}
	if _, holdsAll := source.NamesIn(source.ResolveDir("."), resolved); holdsAll {
		return ".", nil
	}
	return source.Nearest(filepath.Dir(resolved[0]), resolved)
}

// A listedPath is a path in a list. The first line is 1.
type listedPath struct {
	line int
	path string
	// hasMargins says that it was written with quotes or blanks around it.
	hasMargins bool
}

func (e listedPath) explain(err error) error {
	err = fmt.Errorf("line %d: %q: %w", e.line, e.path, errors.Unwrap(err))
	if e.hasMargins {
		return fmt.Errorf("%w; quotes and blanks around a path count as part of it", err)
	}
	return err
}

// parseList returns at least one entry. If there is a NUL, only NULs end a path.
func parseList(from io.Reader) ([]listedPath, error) {
	content, err := io.ReadAll(io.LimitReader(transform.NewReader(from, unicode.BOMOverride(transform.Nop)), largestList+1))
	if err != nil {
		return nil, err
	}
	if len(content) > largestList {
		return nil, fmt.Errorf("it is larger than %s", units.Size(largestList))
	}
	text := string(content)
	if !strings.Contains(text, "\x00") {
		text = strings.NewReplacer("\r\n", "\x00", "\r", "\x00", "\n", "\x00", "\ufeff", "", "\x1a", "").Replace(text)
	}

	var entries []listedPath
	var line int
	for path := range strings.SplitSeq(text, "\x00") {
		line++
		if strings.TrimSpace(path) != "" {
			entries = append(entries, listedPath{line: line, path: path, hasMargins: strings.Trim(path, " \t\u00a0\"'") != path})
		}
	}
	if entries == nil {
		return nil, errors.New("it names no file")
	}
	return entries, nil
}
