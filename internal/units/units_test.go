package units

import (
	"math"
	"testing"
	"time"
)

func check[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	for s, want := range good {
		if got, err := parse(s); got != want || err != nil {
			t.Errorf("%q is %v, %v; want %v", s, got, err, want)
		}
	}
	for _, s := range append(bad, "", "-1", "NaN", "Inf", "1,5", "5x", "5\u212a") {
		if got, err := parse(s); err == nil {
			t.Errorf("%q was read as %v", s, got)
		}
	}
}

func TestParse(t *testing.T) {
	check(t, ParseSize, map[string]int64{"0": 0, "1kB": 1000, "1.5GiB": 3 << 29, "96 mib": 96 << 20, "2M": 2e6, " 7B ": 7}, "9999999PB", "MiB")
	check(t, ParseRate, map[string]float64{
		"500k": 5e5, "1.5G": 1.5e9, "100Mbit/s": 1e8, "10MB/s": 8e7, "30m": 3e7, "1 Mbps": 1e6, "1KiB/s": 8192, "max": math.Inf(1),
	}, "0", "10M/h")
	check(t, ParseShare, map[string]float64{"5%": 0.05, "0.25": 0.25, "0": 0, "150 %": 1.5}, "5", "1", "%")
	check(t, ParseDuration, map[string]time.Duration{"0": 0, "200ms": 200 * time.Millisecond, "1.5 s": 1500 * time.Millisecond, "7d": 168 * time.Hour}, "5", "-1s")
}

func TestFormat(t *testing.T) {
	for _, c := range [][2]string{
		{Size(64 << 20), "64.0 MiB"}, {Size(12), "12 B"}, {Rate(9e7), "90 Mbit/s"}, {Share(0.09614), "9.61%"}, {Share(12), "1200%"},
		{Duration(1234 * time.Millisecond), "1.23s"}, {Duration(200 * time.Millisecond), "200ms"}, {Count(1, "file"), "1 file"}, {Count(1200, "file"), "1,200 files"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
