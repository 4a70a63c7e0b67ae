package transport

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/packetio"
)

// check returns the first of the Sender's fields that makes no sense.
func (s *Sender) check() error {
	switch {
	case s.MTU != 0 && (s.MTU < link.MinMTU || s.MTU > link.MaxMTU):
		return fmt.Errorf("the MTU %d is outside %d to %d", s.MTU, link.MinMTU, link.MaxMTU)
	case s.TTL < 0 || s.TTL > math.MaxUint8:
		return fmt.Errorf("the TTL %d is outside 1 to %d", s.TTL, math.MaxUint8)
	case len(s.Name) > body.LongestLabel:
		return fmt.Errorf("the name has %d bytes; the limit is %d", len(s.Name), body.LongestLabel)
	case s.Rounds < Endless || s.Rounds > mostRounds:
		return fmt.Errorf("%d rounds are not from 1 to %d, nor endless", s.Rounds, mostRounds)
	case s.Confirm < 0 || s.Timeout < 0:
		return errors.New("neither the receivers to confirm nor the timeout can be negative")
	case s.Flush < 0:
		return errors.New("the time to flush cannot be negative")
	case s.Dialect != packetio.Standard && s.Dialect != packetio.Draft2021:
		return fmt.Errorf("there is no dialect %d", s.Dialect)
	}
	_, badDamage := impair.Parse(s.Impair)
	_, badTopUp := send.ParseTopUp(s.TopUp)
	return cmp.Or(s.checkRates(), badDamage, badTopUp, checkMemory(s.Memory), codec.Code(s.Code).Check(), s.goal(Endpoint{}).Check())
}

func (s *Sender) checkRates() error {
	for _, rate := range []float64{s.Rate, s.MaxRate, s.MinRate} {
		if !(rate >= 0) || rate > 0 && rate < 1 {
			return fmt.Errorf("the rate %v is under one bit a second", rate)
		}
	}
	switch {
	case s.MaxRate > 0 && s.Rate > s.MaxRate:
		return errors.New("the rate is above the greatest rate")
	case s.MaxRate > 0 && s.MinRate > s.MaxRate:
		return errors.New("the least rate is above the greatest rate")
	case s.MinRate > 0 && (s.Rate > 0 || s.Confirm == 0):
		return errors.New("a least rate is only for a send that finds its rate from confirming receivers")
	}
	return nil
}

func (s *Sender) checkSeries() error {
	if s.TopUp != "" {
		return errors.New("neither a pipe, a feed, an image nor a watched folder can be a top-up")
	}
	return nil
}

func (s *Sender) checkDestinations(to []Endpoint) error {
	if len(to) == 0 {
		return errors.New("no destination was given")
	}
	for i, e := range to {
		if err := e.link.CheckDestination(); err != nil {
			return err
		}
		if s.Rounds == Endless && e.link.IsStored() {
			return errors.New("an endless carousel would fill the disk: give it a number of rounds")
		}
		for _, earlier := range to[:i] {
			if e.String() == earlier.String() || e.link.IsSameFile(earlier.link) {
				return fmt.Errorf("%v is a destination twice", e)
			}
			if e.link.Conn != nil && e.link.Conn == earlier.link.Conn && (s.asks(e) || s.asks(earlier)) {
				return errors.New("a destination that answers needs a connection of its own")
			}
		}
	}
	if s.Confirm > 0 && !slices.ContainsFunc(to, s.asks) {
		return errors.New("a file cannot confirm anything")
	}
	return s.checkKeys(to)
}

// checkNotOverwritten fails if a destination is a file that the input includes.
func checkNotOverwritten(includes func(path string) bool, to []Endpoint) error {
	for _, e := range to {
		if path := e.link.HostPath(); path != "" && includes(path) {
			return fmt.Errorf("%q is both an input and the destination", path)
		}
	}
	return nil
}
