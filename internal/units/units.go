// Package units reads and writes sizes, rates, shares and times as people do.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var quantity = regexp.MustCompile(`^\s*(\d+\.?\d*|\.\d+)\s*(\S*?)\s*$`)

// split separates a number that is not negative from its unit.
func split(s string) (number float64, unit string, ok bool) {
	match := quantity.FindStringSubmatch(s)
	if match == nil {
		return 0, "", false
	}
	number, err := strconv.ParseFloat(match[1], 64)
	return number, match[2], err == nil
}

// cutPrefix takes k, M, Gi and the like off the front of a unit, in any case.
func cutPrefix(unit string) (factor float64, rest string) {
	power := -1
	if unit != "" {
		power = strings.IndexByte("kmgtp", strings.ToLower(unit)[0])
	}
	switch {
	case power < 0:
		return 1, unit
	case len(unit) > 1 && (unit[1] == 'i' || unit[1] == 'I'):
		return math.Pow(1024, float64(power+1)), unit[2:]
	}
	return math.Pow(1000, float64(power+1)), unit[1:]
}

// ParseSize reads a number of bytes, such as 4096, 1.5GB or 64MiB.
func ParseSize(s string) (int64, error) {
	number, unit, ok := split(s)
	factor, unit := cutPrefix(unit)
	const tooLarge = 1 << 62 // so that two sizes can be added
	size := math.Round(number * factor)
	if ok && (unit == "" || strings.EqualFold(unit, "B")) && size < tooLarge {
		return int64(size), nil
	}
	return 0, fmt.Errorf("%q is not a size such as 1500, 10MB or 512MiB", s)
}

// ParseRate reads bits a second, such as 500k, 100Mbit/s or 10MB/s. "max" is infinity.
func ParseRate(s string) (float64, error) {
	if strings.EqualFold(strings.TrimSpace(s), "max") {
		return math.Inf(1), nil
	}
	number, unit, ok := split(s)
	factor, unit := cutPrefix(unit)
	switch unit {
	case "B", "B/s", "Bps":
		factor *= 8
	case "", "b", "b/s", "bps", "bit", "bits", "bit/s", "bits/s":
	default:
		ok = false
	}
	if rate := number * factor; ok && rate > 0 && !math.IsInf(rate, 0) {
		return rate, nil
	}
	return 0, fmt.Errorf("%q is not a rate such as 500k, 100Mbit/s, 10MB/s or max", s)
}

// ParseShare reads 5% or 0.05. A bare number from 1 up could be meant either
// way, and is refused.
func ParseShare(s string) (float64, error) {
	switch number, unit, ok := split(s); {
	case ok && unit == "%":
		return number / 100, nil
	case ok && unit == "" && number < 1:
		return number, nil
	case ok && unit == "":
		return 0, fmt.Errorf("%q needs a percent sign: %v%%", s, number)
	}
	return 0, fmt.Errorf("%q is not a share such as 5%% or 0.05", s)
}

// ParseDuration reads a time that is not negative, such as 200ms, 1m30s or 7d.
func ParseDuration(s string) (time.Duration, error) {
	const day = 24 * time.Hour
	if number, unit, ok := split(s); ok && unit == "d" && number < float64(math.MaxInt64/day) {
		return time.Duration(number * float64(day)), nil
	}
	d, err := time.ParseDuration(strings.ReplaceAll(s, " ", ""))
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a time such as 200ms, 30s or 2h", s)
	}
	return d, nil
}

// Size writes a number of bytes.
func Size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	return humanize.IBytesN(uint64(bytes), 3)
}

// Rate writes bits a second.
func Rate(bits float64) string {
	value, prefix := humanize.ComputeSI(bits)
	return short(value) + " " + prefix + "bit/s"
}

// Share writes a fraction as a percentage.
func Share(fraction float64) string { return short(100*fraction) + "%" }

// Duration writes a time with about three digits.
func Duration(d time.Duration) string {
	switch {
	case d < time.Second:
		return d.Round(time.Millisecond).String()
	case d < time.Minute:
		return short(d.Seconds()) + "s"
	}
	return d.Round(time.Second).String()
}

// Count writes a number and its noun, which is plural unless there is one.
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// short keeps three significant digits.
func short(x float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}
