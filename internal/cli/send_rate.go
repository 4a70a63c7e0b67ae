package cli

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

// parseRate reads --rate. To the library, a rate that is to be found is zero.
func parseRate(text string) (float64, error) {
	if strings.EqualFold(strings.TrimSpace(text), "auto") {
		return 0, nil
	}
	rate, err := units.ParseRate(text)
	if err != nil {
		return 0, fmt.Errorf("%w, nor auto", err)
	}
	return rate, nil
}

// parseRateBound reads --min-rate and --max-rate.
func parseRateBound(text string) (float64, error) {
	rate, err := units.ParseRate(text)
	if err != nil || math.IsInf(rate, 1) {
		return 0, fmt.Errorf("%q is not a rate such as 500k, 100Mbit/s or 10MB/s", text)
	}
	return rate, nil
}

// hasScheme reports whether a URL starts so, however it is capitalized.
func hasScheme(url, scheme string) bool { return strings.HasPrefix(strings.ToLower(url), scheme+":") }

// sendsOver reports whether a destination has this scheme. A plan without any is for UDP.
func (c *sendCommand) sendsOver(scheme string) bool {
	if len(c.to) == 0 {
		return scheme == "udp"
	}
	return slices.ContainsFunc(c.to, func(url string) bool { return hasScheme(url, scheme) })
}

// checkRateFlags refuses flags that contradict each other, or that would do nothing.
func (c *sendCommand) checkRateFlags(f *pflag.FlagSet) error {
	s := &c.sender
	isAuto := f.Changed("rate") && s.Rate == 0
	isOneWay := c.sendsOver("udp") && s.Confirm == 0
	isAnswered := s.Confirm > 0 || c.sendsOver("quic")
	switch {
	case isAuto && isOneWay:
		return errors.New("--rate auto needs the receivers' answers: add --confirm N, or on a one-way link give a rate such as 90M")
	case isAuto && !c.sendsOver("udp") && !c.sendsOver("quic"):
		return errors.New("--rate auto needs the receivers' answers, and a file gives none")
	case s.MaxRate > 0 && s.Rate > s.MaxRate:
		return errors.New("--rate is above --max-rate")
	case s.MaxRate > 0 && s.MinRate > s.MaxRate:
		return errors.New("--min-rate is above --max-rate")
	case s.MinRate > 0 && s.Rate > 0:
		return errors.New("--min-rate goes with --rate auto: a fixed --rate slows down for nobody")
	case s.MinRate > 0 && (isOneWay || !c.sendsOver("udp")):
		return errors.New("--min-rate is for UDP receivers that answer: it needs udp:// and --confirm N")
	case f.Changed("wait") && !isAnswered:
		return errors.New("--wait is for the receivers' answers: it needs --confirm N, or quic://")
	}
	return nil
}

// warnOfUntimedOutage says so if --outage cannot be planned for.
func (c *sendCommand) warnOfUntimedOutage() {
	s := &c.sender
	isFound := s.Rate == 0 && s.MaxRate == 0 && s.Confirm > 0 && c.sendsOver("udp")
	if isFound && c.outage > 0 {
		warn(c.out, "--outage cannot be planned for without a fixed --rate or a --max-rate; what an outage takes is repaired on request")
	}
}

// overloadHints say, at either end, how to send when most of a fixed rate is lost.
func overloadHints(e *transport.OverloadError) []string {
	const otherCause = "if a lower rate loses as much, the link itself is that lossy: plan for it with --loss"
	fixed := "--rate " + rateToAdvise(e.Arriving)
	if e.IsAnswered {
		return []string{"send with --rate auto, or with " + fixed}
	}
	return []string{"send with " + fixed + "; where there is a way back, --confirm finds the rate", otherCause}
}

// rateToAdvise takes a little from a rate, which is only an estimate, and rounds it down to two digits.
func rateToAdvise(arriving float64) string {
	const caution, least = 0.95, 1e3
	rate := max(caution*arriving, least)
	step := math.Pow10(int(math.Log10(rate)) - 1)
	return strings.NewReplacer(" ", "", "bit/s", "").Replace(units.Rate(math.Floor(rate/step) * step))
}
