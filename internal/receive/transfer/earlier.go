package transfer

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// HasNamesake reports whether the directory has something under the label of a large transfer,
// which may be its files. To tell takes the index, which otherwise comes after the blocks.
func (s Site) HasNamesake(c Claim) bool {
	isLarge := c.Bytes >= codec.LeastSummed && c.Bundle == body.NoBundle
	if !isLarge || c.Question.Patience == 0 || c.Files > body.MostLookedUp || s.Dir == "" || s.SaveDir != "" {
		return false
	}
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return false
	}
	defer dir.Close()
	info, err := dir.Lstat(c.Label)
	return err == nil && (c.Files > 1 || info.IsDir() || uint64(info.Size()) == c.Bytes)
}

// LookForEarlier reports once whether every file seems to be in the directory already, by
// its size and time. A sender that asks could then be spared the blocks, if the hashes agree.
// It needs the index, and so only serves where that comes with the vital packets.
func (c *Collection) LookForEarlier() (seemsThere bool, err error) {
	isAskedOrRepeated := c.claim.Question.Patience > 0 || c.claim.Repeat.Kind == body.Catalogue
	isWorthIt := isAskedOrRepeated && !c.IsInMemory() && !c.claim.IsPiece() && c.claim.Files <= body.MostLookedUp && c.site.SaveDir == ""
	if c.hasLooked || c.claim.Bundle != body.NoBundle || !isWorthIt || c.LacksSignature() {
		return false, nil
	}
	if err := c.ReadTree(); err != nil || c.Tree() == nil {
		return false, err
	}
	c.hasLooked = true
	c.seemsDelivered = len(c.Tree().Entries) <= 2*body.MostLookedUp && c.hasEveryFile()
	return c.seemsDelivered, nil
}

func (c *Collection) hasEveryFile() bool {
	tree := c.Tree()
	for i, e := range tree.Entries {
		if e.Kind != inputset.File {
			continue
		}
		info, err := c.Dir().Lstat(tree.Path(i))
		if err != nil || info.Size() != e.Size || info.ModTime().Unix() != e.ModTime.Unix() {
			return false
		}
	}
	return true
}

// MayBePlaced reports whether some of its files may be in the directory already.
func (c *Collection) MayBePlaced() bool { return c.wasStaged || c.seemsDelivered }
