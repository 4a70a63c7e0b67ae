package cli

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
)

// flagType is what a flag may be parsed into.
type flagType interface {
	int | int64 | float64 | string | time.Duration | packetio.Dialect
}

// A value is a flag that a function parses. Its usage text states its default.
type value[T flagType] struct {
	into  *T
	parse func(string) (T, error)
	kind  string // stands for the value in the help
}

func (v value[T]) String() string { return "" }
func (v value[T]) Type() string   { return v.kind }

func (v value[T]) Set(text string) (err error) {
	*v.into, err = v.parse(text)
	return err
}

func parsed[T flagType](into *T, parse func(string) (T, error), kind string) pflag.Value {
	return value[T]{into: into, parse: parse, kind: kind}
}

func size(into *int64) pflag.Value             { return parsed(into, units.ParseSize, "size") }
func share(into *float64) pflag.Value          { return parsed(into, units.ParseShare, "percent") }
func duration(into *time.Duration) pflag.Value { return parsed(into, units.ParseDuration, "time") }

// positive is a whole number from 1 up. To the library, 0 would mean the default.
func positive(into *int) pflag.Value { return parsed(into, parsePositive, "number") }

func parsePositive(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return 0, fmt.Errorf("%q is not a whole number from 1 up", text)
	}
	return n, nil
}

// single is a text that may be given only once, where a second would silently
// undo the first.
func single(into *string, kind string) pflag.Value {
	parse := func(text string) (string, error) {
		switch {
		case *into != "":
			return "", errors.New("it can be given only once")
		case text == "":
			return "", errors.New("it cannot be empty")
		}
		return text, nil
	}
	return parsed(into, parse, kind)
}

func unsafeLinksFlag(f *pflag.FlagSet, into *bool) {
	f.BoolVar(into, "unsafe-links", false, "also make symbolic links that may lead out of the directory")
}

// leastMemory is the least --memory that the library takes.
const leastMemory = 1 << 20

func memoryFlag(f *pflag.FlagSet, into *int64) {
	f.Var(parsed(into, parseMemory, "size"), "memory", "limit on working memory (default 512MiB)")
}

func parseMemory(text string) (int64, error) {
	bytes, err := units.ParseSize(text)
	if err == nil && bytes < leastMemory {
		return 0, errors.New("the least is 1MiB")
	}
	return bytes, err
}

func limitFlags(f *pflag.FlagSet, bytes, files *int64) {
	f.Var(parsed(bytes, parseMaxSize, "size"), "max-size", "refuse files that total more than this (default nearly all the free space)")
	f.Var(parsed(files, parseMaxFiles, "number"), "max-files", "refuse more files than this (default 10 million)")
}

var errNotAboveZero = errors.New("it must be above zero")

func parseMaxSize(text string) (int64, error) {
	bytes, err := units.ParseSize(text)
	if err == nil && bytes < 1 {
		return 0, errNotAboveZero
	}
	return bytes, err
}

func parseMaxFiles(text string) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	switch {
	case err != nil || n > inputset.MaxEntries:
		return 0, fmt.Errorf("%q is not a whole number up to %d", text, inputset.MaxEntries)
	case n < 1:
		return 0, errNotAboveZero
	}
	return n, nil
}
