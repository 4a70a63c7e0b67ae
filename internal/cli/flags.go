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

// A value is a flag that a function parses. Its usage text states its default.
type value[T int | int64 | float64 | string | time.Duration | packetio.Dialect] struct {
	into  *T
	parse func(string) (T, error)
	kind  string
}

func (v value[T]) String() string { return "" }
func (v value[T]) Type() string   { return v.kind }

func (v value[T]) Set(text string) (err error) {
	*v.into, err = v.parse(text)
	return err
}

func size(into *int64) pflag.Value    { return value[int64]{into, units.ParseSize, "size"} }
func share(into *float64) pflag.Value { return value[float64]{into, units.ParseShare, "percent"} }
func duration(into *time.Duration) pflag.Value {
	return value[time.Duration]{into, units.ParseDuration, "time"}
}

// positive is a whole number from 1 up. To the library, 0 would mean the default.
func positive(into *int) pflag.Value {
	return value[int]{into, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 {
			return 0, fmt.Errorf("%q is not a whole number from 1 up", text)
		}
		return n, nil
	}, "number"}
}

// single is a text that may be given only once, where a second would silently
// undo the first.
func single(into *string, kind string) pflag.Value {
	return value[string]{into, func(text string) (string, error) {
		if *into != "" {
			return "", errors.New("it can be given only once")
		} else if text == "" {
			return "", errors.New("it cannot be empty")
		}
		return text, nil
	}, kind}
}

func memoryFlag(flags *pflag.FlagSet, into *int64) {
	flags.Var(value[int64]{into, func(text string) (int64, error) {
		bytes, err := units.ParseSize(text)
		if err == nil && bytes < 1<<20 {
			err = errors.New("the least is 1MiB")
		}
		return bytes, err
	}, "size"}, "memory", "bound on working memory (default 512MiB)")
}

func limitFlags(flags *pflag.FlagSet, bytes, files *int64) {
	aboveZero := func(parse func(string) (int64, error)) func(string) (int64, error) {
		return func(text string) (int64, error) {
			n, err := parse(text)
			if err == nil && n < 1 {
				err = errors.New("it must be above zero")
			}
			return n, err
		}
	}
	flags.Var(value[int64]{bytes, aboveZero(units.ParseSize), "size"}, "max-size", "refuse more bytes of files than this (default the free space less a reserve)")
	flags.Var(value[int64]{files, aboveZero(func(text string) (int64, error) {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || n > inputset.MaxEntries {
			return 0, fmt.Errorf("%q is not a whole number up to %d", text, inputset.MaxEntries)
		}
		return n, nil
	}), "number"}, "max-files", "refuse more files than this (default 10 million)")
}
