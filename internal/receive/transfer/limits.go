package transfer

import (
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/packetio"
)

// These bound the work and the memory that a stranger's Start or matrix can ask
// for. Our own sender stays well within them.
const (
	leastBlock   = 256
	widestField  = 2
	leastCohort  = 64
	mostPerBlock = 64
)

func checkStart(p packetio.Packet) error {
	start, err := body.ParseStart(p)
	switch {
	case err != nil:
		return err
	case start.BlockSize < leastBlock || start.BlockSize > link.MaxMTU:
		return fmt.Errorf("its blocks have %d bytes, and a transfer's have from %d to %d", start.BlockSize, leastBlock, link.MaxMTU)
	case len(start.Generator) > widestField:
		return fmt.Errorf("its field has %d bytes, and a transfer's has up to %d", len(start.Generator), widestField)
	case start.Parent != packetio.SetID{}:
		return errors.New("a transfer cannot build on a parent set")
	}
	return nil
}

func checkMatrix(start, matrix packetio.Packet, blocks uint64) error {
	m, err := body.ParseMatrix(matrix)
	if err != nil {
		return err
	}
	needsElimination := m.Code == body.Sparse || m.Code == body.Explicit
	switch {
	case m.First != 0 || m.End != 0 && m.End < blocks:
		return errors.New("a transfer must have one matrix over all its blocks")
	case m.Cohorts > blocks/leastCohort+leastCohort:
		return fmt.Errorf("%d cohorts are too many for %d blocks", m.Cohorts, blocks)
	case needsElimination && (max(blocks, m.Rows) > codec.MaxSparseBlocks || m.PerBlock > mostPerBlock):
		return fmt.Errorf("a transfer's sparse matrix has up to %d blocks and rows, and %d factors a block",
			codec.MaxSparseBlocks, mostPerBlock)
	}
	_, err = codec.OpenSet(start, matrix, blocks)
	return err
}

// checkDataSize bounds what is staged before the index tells the truth about the files.
func checkDataSize(l limits.Limits, set *codec.Set, claimedFiles uint64) error {
	const (
		alignedPart = 32  // large files start on blocks of their own, which wastes less than this part
		gapForAFile = 128 // and a small one may leave so many bytes unused
	)
	files := int64(min(claimedFiles, inputset.MaxEntries))
	padding := set.Size()/alignedPart + int64(set.BlockSize) + gapForAFile*files
	return l.Check(0, set.Size()-padding)
}

// checkIndexSize does the same for the set that carries the index.
func checkIndexSize(l limits.Limits, set *codec.Set) error {
	const mostForAFile = 4096 // bytes of packets
	return limits.Limits{Files: l.Files}.Check((set.Size()-maxDescription)/mostForAFile, 0)
}
