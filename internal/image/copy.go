package image

import (
	"context"
	"fmt"
	"sync"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Copy is an image that is coming together on a target. [Copy.Run] reads, zeroes and
// verifies, while another goroutine brings the list and the extents. Any may ask how far it is.
type Copy struct {
	target *Target
	wake   chan struct{} // has a token when Run may have work
	news   chan struct{} // has a token when it has become idle, done or broken

	// disk is held for each step that uses the target, and guards these. Take it before mu.
	disk      sync.Mutex
	buffer    []byte
	hasher    fingerprint.Hasher
	next      int // the first extent that has not been looked at
	readBack  int // likewise, after all were right
	doubts    int // how often the reading back has found anything wrong
	isWritten bool

	mu       sync.Mutex
	contents contents
	id       uint64 // of the image
	work     uint64
	isIdle   bool
	isDone   bool
	failure  error
}

// NewCopy returns one that has no image yet. It reads the target meanwhile.
func NewCopy(t *Target) *Copy {
	return &Copy{
		target:   t,
		wake:     make(chan struct{}, 1),
		news:     make(chan struct{}, 1),
		hasher:   fingerprint.BLAKE3.New(),
		contents: newContents(t.size),
	}
}

// News has a token when the state may have changed by itself.
func (c *Copy) News() <-chan struct{} { return c.news }

// A State is how a Copy stands.
type State struct {
	Status
	// Image is the ID, and zero until there is a list. The sizes are in bytes.
	Image            uint64
	Size, RightBytes int64
	// IsIdle says that it can do nothing more without extents.
	IsIdle bool
	// Failure, if there is one, has ended it.
	Failure error
}

// State leaves out which extents are lacking.
func (c *Copy) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := State{Status: Status{Work: c.work}, Image: c.id, IsIdle: c.isIdle, Failure: c.failure}
	list := c.contents.list
	if list == nil {
		return s
	}
	s.Right = uint64(c.contents.right)
	s.Size = list.Size
	s.RightBytes = min(int64(s.Right)*list.ExtentSize, list.Size)
	switch {
	case c.isDone:
		s.Phase = Done
	case c.contents.isAllRight():
		s.Phase = Verifying
	default:
		s.Phase = Filling
	}
	return s
}

// Lacks returns the first extents that are known to be wrong, and that only a sender can mend.
func (c *Copy) Lacks() []Range {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.contents.lacks()
}

// MayLack reports whether any extent of a range is not known to be right.
func (c *Copy) MayLack(r Range) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.contents.mayLack(r)
}

// IsPartlyWritten reports whether the target is neither what it was nor the image.
func (c *Copy) IsPartlyWritten() bool {
	c.disk.Lock()
	defer c.disk.Unlock()
	return c.isWritten && c.State().Phase != Done
}

// A PartlyWrittenError goes with the failure of a copy that has changed its target.
type PartlyWrittenError struct{ Target string }

func (e *PartlyWrittenError) Error() string {
	return fmt.Sprintf("%q is partly written, and of no use as it is", e.Target)
}

// change runs a function that changes the state.
func (c *Copy) change(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

// Run works until the image is done, the target fails or ctx ends.
func (c *Copy) Run(ctx context.Context) {
	defer parallel.Notify(c.news)
	for ctx.Err() == nil {
		if err := c.step(); err != nil {
			c.change(func() { c.failure = err })
			return
		}
		switch s := c.State(); {
		case s.Phase == Done:
			return
		case s.IsIdle:
			parallel.Notify(c.news)
			_ = parallel.Await(ctx, c.wake) // the loop looks at ctx
		}
	}
}

// step does the work for one extent. Whoever holds disk may read the contents, since they change only under it.
func (c *Copy) step() error {
	c.disk.Lock()
	defer c.disk.Unlock()
	switch {
	case c.next < c.contents.extents():
		c.next++
		return c.look(c.next - 1)
	case c.contents.isAllRight():
		return c.verifyNext()
	}
	c.change(func() { c.isIdle = true })
	return nil
}

// look reads an extent unless its content is known, and zeroes it if it is to be zeros.
func (c *Copy) look(extent int) error {
	isToBeZeros := c.contents.list != nil && c.contents.list.IsZero(extent)
	if !c.contents.isKnown(extent) {
		sum, err := c.sumOnTarget(extent, isToBeZeros)
		if err != nil { // writing often mends a bad sector, and reading back will tell
			sum = wrongContent
		}
		c.note(extent, sum)
	}
	if !isToBeZeros || c.contents.isRight(extent) {
		return nil
	}
	offset, buffer := c.bufferFor(extent)
	c.isWritten = true
	if err := c.target.zero(offset, buffer); err != nil {
		return err
	}
	c.note(extent, fingerprint.Sum{})
	return nil
}

// wrongContent stands for any that is no extent's.
var wrongContent = fingerprint.Sum{1}

func (c *Copy) note(extent int, sum fingerprint.Sum) {
	c.change(func() {
		c.contents.set(extent, sum)
		c.work++
	})
}

func (c *Copy) bufferFor(extent int) (offset int64, _ []byte) {
	offset, length := c.contents.span(extent)
	if int64(len(c.buffer)) < length {
		c.buffer = make([]byte, length)
	}
	return offset, c.buffer[:length]
}

// sumOnTarget reads an extent. Of one that is to be zeros, it reads no more than shows that it is not.
func (c *Copy) sumOnTarget(extent int, isToBeZeros bool) (fingerprint.Sum, error) {
	offset, content := c.bufferFor(extent)
	if isHole(c.target.file, offset, int64(len(content))) {
		return fingerprint.Sum{}, nil
	}
	if !isToBeZeros {
		err := c.target.read(content, offset)
		return sumOf(content, c.hasher), err
	}
	for _, part := range [][]byte{content[:min(len(content), safefs.Page)], content} {
		if err := c.target.read(part, offset); err != nil || !safefs.IsZero(part) {
			return wrongContent, err
		}
	}
	return fingerprint.Sum{}, nil
}

// verifyNext reads one more extent back from the disk.
func (c *Copy) verifyNext() error {
	if c.readBack == 0 {
		if err := c.target.settle(); err != nil {
			return err
		}
	}
	sum, err := c.sumOnTarget(c.readBack, c.contents.list.IsZero(c.readBack))
	if err != nil {
		return err
	}
	if sum != c.contents.list.Sums[c.readBack] {
		return c.doubt()
	}
	c.readBack++
	c.change(func() {
		c.work++
		c.isDone = c.readBack == c.contents.extents()
	})
	return nil
}

// doubt has all from the extent that was wrong on looked at again, and then all read back again.
func (c *Copy) doubt() error {
	const mostDoubts = 2
	offset, _ := c.contents.span(c.readBack)
	if c.doubts == mostDoubts {
		return fmt.Errorf("%q does not keep what is written to it: it differs again near byte %d", c.target.file.Name(), offset)
	}
	c.doubts++
	c.target.cannotDiscard = true
	c.change(func() { c.contents.forgetFrom(c.readBack) })
	c.next = c.readBack
	c.readBack = 0
	return nil
}
