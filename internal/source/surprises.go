package source

import (
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/units"
)

// Copies are the hard links that a selection has listed as files of their own.
type Copies struct {
	Count int64
	// Name is the first of them, and Original the earlier name of its file.
	Name, Original string
}

func (c Copies) String() string {
	links := units.Count(c.Count, "hard link")
	return fmt.Sprintf("a repair would make separate copies of %s, such as %q to %q", links, c.Name, c.Original)
}

// These end the warnings of a new set that another setting would have spared.
var (
	// ErrNoMetadata follows [Copies].
	ErrNoMetadata = errors.New("a set with metadata keeps them")
	// ErrMayBeShifted reports files whose known blocks were sought only at multiples of the block size.
	ErrMayBeShifted = errors.New("the data may have shifted, and a search at every offset would then find it")
)
