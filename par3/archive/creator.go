package archive

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// A Creator writes Par3 sets. The zero value writes only what par3cmdline can repair from.
type Creator struct {
	// Redundancy is recovery blocks as a share of the input blocks. The default is
	// 10%; a negative value is none.
	Redundancy float64
	// BlockSize is an even number of bytes. The default suits the files.
	BlockSize int
	// Volumes is the number of recovery files. The default is up to eight, as long as
	// the copy of the index in each costs little.
	Volumes int

	Dialect packetio.Dialect
	// Code is par3.FFT, par3.Cauchy or par3.Sparse. The default is the best for the dialect and size.
	Code    string
	Comment string

	// Data stores the data too, in Data packets.
	Data bool
	// Shifted finds repeated content at any offset. Identical blocks and files are
	// always stored once.
	Shifted bool
	// Metadata stores owners, extended attributes and, in the standard dialect, hard links.
	Metadata bool

	// Parent names a .par3 file to build on. The new set has its dialect and block
	// size, and protects only the blocks that are new.
	Parent string
	// Base is the directory that names are relative to. The default is that of the
	// .par3 file if it holds all the paths, and otherwise the nearest that does.
	Base string
	// Exclude has patterns for what to leave out, one to a line. One without a slash matches a
	// name at any depth. Others match a path from the base, or within a path that was named;
	// "**" crosses directories.
	Exclude string

	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64
}

// Created describes a new set.
type Created struct {
	Set                    packetio.SetID
	Base                   string
	Files, Bytes           int64
	BlockSize              int
	Blocks, RecoveryBlocks int64 // without the parent's
	Written                []string
	WrittenBytes           int64
	Warnings               []string
}

// Check fails for settings that no set can have.
func (c *Creator) Check() error {
	switch {
	case c.BlockSize < 0 || c.BlockSize%2 != 0 || c.BlockSize > inputset.MaxBlockSize:
		return fmt.Errorf("the block size %d is not an even number from 2 to %d", c.BlockSize, inputset.MaxBlockSize)
	case c.Volumes < 0 || math.IsNaN(c.Redundancy) || c.Dialect > packetio.Draft2021:
		return errors.New("the volumes, the redundancy or the dialect are out of range")
	}
	return codec.Code(c.Code).Check()
}

// Create writes NAME.par3 and its volumes for some files and directories. It
// overwrites nothing, and leaves nothing behind if it fails. A path that cannot be
// protected is an error, and such an entry inside a directory a warning. A path that is
// a symbolic link stands for itself and for what it leads to.
func (c *Creator) Create(ctx context.Context, name string, paths ...string) (*Created, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	home := filepath.Dir(name)
	stem, _ := volume.Stem(filepath.Base(name))
	chosen, err := c.chooseFiles(ctx, home, stem, paths)
	if err != nil {
		return nil, err
	}
	dir, err := safefs.OpenWritable(home)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	if taken, _ := volume.List(dir.FS()); taken[stem] != nil {
		return nil, setExists(filepath.Join(home, taken[stem][0]))
	}

	packed, err := c.pack(ctx, chosen.files)
	if err != nil {
		return nil, err
	}
	d, err := c.newDraft(packed.Set, packed.Source.Tree, func() blockReader { return packed.Source.Blocks() })
	if err != nil {
		return nil, err
	}
	d.checks = packed.Checks
	d.sums = packed.Sums
	w := &volumeWriter{dir: dir, stem: stem, draft: d}
	if err := c.write(ctx, w); err != nil {
		return nil, errors.Join(err, w.removeWritten())
	}

	created := d.created()
	created.Base = chosen.base
	created.Warnings = slices.Concat(nameWarnings(name, paths), chosen.warnings, c.interopWarnings(d), c.surprises(chosen.files, packed))
	if err := created.addWritten(dir, w.written...); err != nil {
		return nil, errors.Join(err, w.removeWritten())
	}
	return created, nil
}
