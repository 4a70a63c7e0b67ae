package imaging

import (
	"context"
	"errors"
	"time"

	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/send/series"
)

const (
	// The list comes again after listInterval, and after listSpacing times its size in extents.
	listInterval, listSpacing = time.Second, 100
	// longRound is announced as the time of a round, which nobody knows before the first has ended.
	longRound = time.Hour
)

// A carousel sends every extent that is not zeros in each round, and the list in between.
type carousel struct {
	series  *Series
	account *account

	round, from int
	isInRound   bool // its first list has been handed out
	underWay    int
	failure     error

	lists     int  // that were handed out
	hasListed bool // one has left
	listed    time.Time
	sinceList int64 // bytes of extents
}

func everyExtent(int) bool { return true }

func (c *carousel) isThrough() bool { return c.round == c.series.options.Rounds }

func (c *carousel) next() (series.Transfer, bool) {
	// A receiver can do nothing with extents that reach it before the list.
	awaitsList := c.lists > 0 && !c.hasListed && c.underWay > 0
	if c.isThrough() || awaitsList {
		return series.Transfer{}, false
	}
	extents := c.series.image.Group(c.from, everyExtent)
	if c.isInRound && len(extents) == 0 {
		c.round++
		c.from = 0
		c.isInRound = false
		return c.next()
	}

	isListRested := time.Since(c.listed) >= listInterval
	isListDue := isListRested && c.sinceList >= listSpacing*c.series.image.ListSize()
	switch {
	case !c.isInRound && !isListRested: // the image is tiny
		return series.Transfer{}, false
	case !c.isInRound || !c.hasListed || isListDue:
		return c.nextList(), true
	}
	return c.nextGroup(extents), true
}

func (c *carousel) nextList() series.Transfer {
	t := c.series.list(c.account)
	t.Round = c.lists
	c.lists++
	c.isInRound = true
	c.listed = time.Now()
	c.sinceList = 0
	return c.track(t, func() { c.hasListed = true })
}

func (c *carousel) nextGroup(extents []int) series.Transfer {
	t := c.series.group(c.account, extents)
	t.Round = c.round
	filled := c.series.filled(extents)
	c.from = extents[len(extents)-1] + 1
	c.sinceList += filled
	return c.track(t, func() { c.account.noteGroup(filled) })
}

// track has a function called when the transfer has left.
func (c *carousel) track(t series.Transfer, onLeft func()) series.Transfer {
	if c.series.options.Rounds != 1 {
		t.Repeat.Again = longRound
	}
	c.underWay++
	t.Done = func(err error) {
		c.underWay--
		isEndless := c.series.options.Rounds < 0
		switch {
		case err == nil:
			onLeft()
		case errors.Is(err, context.Canceled):
		case isEndless && errors.Is(err, link.ErrUnavailable): // it rests, and is tried again
		case c.failure == nil:
			c.failure = err
		}
	}
	return t
}

func (c *carousel) ended() (bool, error) {
	return c.failure != nil || c.isThrough() && c.underWay == 0, c.failure
}

// Groups calls a function with the extents of each transfer of a round.
func Groups(from *image.Source, use func(extents []int) error) error {
	for extents := from.Group(0, everyExtent); len(extents) > 0; {
		if err := use(extents); err != nil {
			return err
		}
		extents = from.Group(extents[len(extents)-1]+1, everyExtent)
	}
	return nil
}
