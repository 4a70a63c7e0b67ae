package transfer

import (
	"context"
	"errors"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// A Collection is what has been gathered of a transfer: the packets that describe
// it, and its staged blocks. It has one owner at a time.
type Collection struct {
	site        Site
	claim       Claim
	admitted    time.Time
	writeBuffer int
	description description
	shelf       *shelf // nil until the set's shape is known, and while it is parked

	isParked    bool
	lacksMemory bool
	wasStaged   bool      // an earlier life of the transfer left something in its area
	wasRefused  bool      // and that life's failure has been reported
	refusedAt   time.Time // by the file system's clock; zero unless it is only being tried again
	wasPlaced   bool      // its sink has had all its files, and only its save has failed
	wasSaved    bool      // the other way round
	unrecorded  bool      // the description has changed since its record was written
	unsaved     bool      // blocks have come since the last checkpoint
	repaired    int64
	rowsNeeded  int

	// seemsDelivered says that its files were found in the directory, when it looked for them.
	hasLooked, seemsDelivered bool

	roomAtStart limits.Room // what was free or its own when CheckRoom last looked
}

// NewCollection returns an empty one, which gathers writes in buffers of so many bytes.
func NewCollection(site Site, c Claim, writeBuffer int) *Collection {
	return &Collection{
		site:        site,
		claim:       c,
		admitted:    time.Now(),
		writeBuffer: writeBuffer,
		description: newDescription(c, site),
		unrecorded:  true,
	}
}

func (c *Collection) update(claim Claim) {
	if claim.RunID() != c.claim.RunID() { // a new send is a new delivery
		c.unrecorded = true
		c.wasRefused = false
		c.wasPlaced = false
		c.wasSaved = false
		c.refusedAt = time.Time{}
	}
	c.claim = claim
}

func (c *Collection) describe(p packetio.Packet) {
	isNews := c.description.add(p)
	if isNews {
		c.unrecorded = true
	}
}

func (c *Collection) indexSet() packetio.SetID {
	if c.description.index == nil {
		return packetio.SetID{}
	}
	return c.description.index.Tie().Set
}

// OpenStages stages the sets whose shapes have become known, and returns those sets.
func (c *Collection) OpenStages(ctx context.Context) (opened []packetio.SetID, err error) {
	if c.Data() == nil {
		if err := c.openData(); err != nil || c.Data() == nil {
			return nil, err
		}
		opened = append(opened, c.Data().ID)
	}
	if index := c.description.index; index != nil && index.Decoder() == nil {
		if err := c.openIndex(ctx); err != nil || index.Decoder() == nil {
			return opened, err
		}
		opened = append(opened, index.Tie().Set)
	}
	return opened, nil
}

func (c *Collection) openData() error {
	set, err := c.description.dataSet()
	if err != nil {
		return ClaimError{err}
	}
	if set == nil {
		return nil
	}
	if err := checkDataSize(c.site.Limits, set, c.claim.Files); err != nil {
		return ClaimError{err}
	}
	if c.shelf == nil {
		if err := c.openShelfFor(set); err != nil || c.shelf == nil {
			return err
		}
	}
	if c.claim.Files == 1 && !c.site.OnlySaves && !c.IsInMemory() {
		c.shelf.area.ExpectOneFile()
	}
	c.shelf.data, err = c.shelf.stage(dataStage, set, c.writeBuffer)
	if err != nil {
		return err
	}
	c.workAhead()
	if c.Tree() != nil {
		c.Data().SetRoot(c.Catalog().Root.Ref())
	}
	return nil
}

// workAhead has the blocks hashed and summed as they arrive, so that little is left to do after the last.
func (c *Collection) workAhead() {
	var memory codec.Allowance
	if c.site.Sums != nil && !c.IsInMemory() {
		memory = c.site.Sums
		c.Data().SumAhead(memory, c.plannedRows(c.Data().Set))
	}
	if c.claim.Files == 1 {
		c.Data().HashEarly(memory)
	}
}

// plannedRows is zero if a sender may go on beyond its plan.
func (c *Collection) plannedRows(set *codec.Set) int {
	if c.claim.Question.Patience > 0 {
		return 0
	}
	return int(min(c.claim.Recovery/uint64(set.Cohorts), uint64(set.Rows)))
}

func (c *Collection) openIndex(ctx context.Context) error {
	set, err := c.description.nestedSet()
	if err != nil {
		return ContentError{err}
	}
	if set == nil {
		return nil
	}
	if err := checkIndexSize(c.site.Limits, set); err != nil {
		return ContentError{err}
	}
	if err := c.FollowDirectory(ctx); err != nil {
		return err
	}
	if err := c.makeRoomForIndex(ctx, set); err != nil {
		return err
	}
	c.shelf.index, err = c.shelf.stage(indexStage, set, c.writeBuffer)
	if err != nil {
		return err
	}
	c.description.index.Attach(c.shelf.index.Decoder)
	return nil
}

// Objection says why no stage could be opened, if a Start or a matrix was passed over.
func (c *Collection) Objection() error {
	if c.Data() != nil || c.description.objection == nil {
		return nil
	}
	return ClaimError{c.description.objection}
}

// decoderOf returns nil for a set that is not staged.
func (c *Collection) decoderOf(set packetio.SetID) *codec.Decoder {
	switch index := c.description.index; {
	case c.Data() == nil:
		return nil
	case set == c.Data().ID:
		return c.Data().Decoder
	case index != nil && set == index.Tie().Set:
		return index.Decoder()
	}
	return nil
}

// Takes reports whether the blocks of a set can be staged yet.
func (c *Collection) Takes(set packetio.SetID) bool { return c.decoderOf(set) != nil }

// Add stages a block of a set that the collection takes.
func (c *Collection) Add(p packetio.Packet) error {
	c.unsaved = true
	return c.decoderOf(p.Set()).Add(p)
}

// ReadTree reads the list of files, if the packets for it have come.
func (c *Collection) ReadTree() error {
	if c.Data() == nil || c.Tree() != nil {
		return nil
	}
	if err := c.description.readTree(); err != nil {
		return ContentError{err}
	}
	if c.Tree() != nil {
		c.Data().SetRoot(c.Catalog().Root.Ref())
	}
	return nil
}

// UnpackIndex is like ReadTree, but also solves a nested index, which takes time.
func (c *Collection) UnpackIndex(ctx context.Context, budget codec.Budget) error {
	index := c.description.index
	if c.Tree() != nil || index == nil {
		return c.ReadTree()
	}
	err := index.Unpack(ctx, c.Catalog(), budget)
	if errors.Is(err, inputset.ErrIncomplete) || errors.Is(err, inputset.ErrMismatch) {
		return c.ReadTree()
	}
	if err != nil {
		return err
	}
	c.description.untried = true
	if err := c.ReadTree(); err != nil || c.Tree() != nil {
		return err
	}
	return ContentError{errors.New("its index lacks some of its own packets")}
}

// Solve rebuilds the blocks that can be.
func (c *Collection) Solve(ctx context.Context, budget codec.Budget) error {
	if c.Data().Missing() > 0 {
		c.rowsNeeded = c.Data().RowsHeld()
	}
	repaired, err := c.Data().Solve(ctx, budget)
	c.repaired += repaired
	c.unsaved = true
	return err
}

// HasEnoughBlocks reports whether all of the data can be rebuilt.
func (c *Collection) HasEnoughBlocks() bool { return c.Data() != nil && c.Data().Solvable() }

// LacksOnlyIndex reports whether a large set has enough blocks, and no list of files.
func (c *Collection) LacksOnlyIndex() bool {
	return c.HasEnoughBlocks() && c.Tree() == nil && c.Data().Size() >= codec.LeastSummed
}

// IsSolvable reports whether enough has come to deliver everything. Call ReadTree first.
func (c *Collection) IsSolvable() bool {
	if !c.HasEnoughBlocks() || c.LacksSignature() {
		return false
	}
	index := c.decoderOf(c.indexSet())
	return c.Tree() != nil || index != nil && index.Solvable()
}

// LacksSignature reports whether a signature is needed, and none has come.
func (c *Collection) LacksSignature() bool { return c.description.lacksSignature() }

// Deficits returns how many stripes each of the transfer's sets still needs.
func (c *Collection) Deficits() (stripes [body.Sets]int) {
	if c.Data() != nil {
		_, stripes[0] = c.Data().Deficit()
	}
	if index := c.decoderOf(c.indexSet()); index != nil && c.Tree() == nil {
		_, stripes[1] = index.Deficit()
	}
	return stripes
}

// Claim returns the latest announcement that the collection was told of.
func (c *Collection) Claim() Claim { return c.claim }

// Catalog returns the packets that describe the set.
func (c *Collection) Catalog() *inputset.Catalog { return c.description.catalog }

// Index returns the set that carries the index, or nil.
func (c *Collection) Index() *codec.NestedIndex { return c.description.index }

// Tree returns the list of files, or nil until that is whole.
func (c *Collection) Tree() *inputset.Tree { return c.description.tree }

// Signatures returns the latest signature packets.
func (c *Collection) Signatures() []packetio.Packet { return c.description.signatures }

// Data returns the stage of the transfer's own blocks, or nil until there is one.
func (c *Collection) Data() *staging.Stage {
	if c.shelf == nil {
		return nil
	}
	return c.shelf.data
}

// IsUnrecorded reports whether a kill would leave no trace of it, or an outdated one.
func (c *Collection) IsUnrecorded() bool { return c.unrecorded }

// IsStaged reports whether it has an area, open or parked.
func (c *Collection) IsStaged() bool { return c.shelf != nil || c.isParked }

// Dir returns the directory in which Data is staged.
func (c *Collection) Dir() safefs.Dir { return c.shelf.dir }

// Work returns the working directory in which Data is staged, or nil if that is in memory.
func (c *Collection) Work() *workdir.Dir {
	if c.IsInMemory() {
		return nil
	}
	return c.shelf.area.Work()
}

// WasStaged reports whether an earlier life of the transfer left something behind.
func (c *Collection) WasStaged() bool { return c.wasStaged }

// RefusedAt returns when a transfer that is being tried again first failed, or else zero.
func (c *Collection) RefusedAt() time.Time { return c.refusedAt }

// WasPlaced reports whether a sink has had all its files.
func (c *Collection) WasPlaced() bool { return c.wasPlaced }

// MarkPlaced keeps a later try from giving the files to a sink again.
func (c *Collection) MarkPlaced() {
	c.wasPlaced = true
	c.unrecorded = true
}

// WasSaved reports whether all of it has been saved.
func (c *Collection) WasSaved() bool { return c.wasSaved }

// MarkSaved keeps a later try from saving it again.
func (c *Collection) MarkSaved() {
	c.wasSaved = true
	c.unrecorded = true
}

// WriteBuffer returns the size of each of its write buffers.
func (c *Collection) WriteBuffer() int { return c.writeBuffer }
