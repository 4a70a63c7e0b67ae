// Package par3 turns files into Par3 packets, and packets back into files.
//
// It knows no socket, clock or output directory, and keeps recovery blocks and
// decoded data in memory. To move large sets, use package transport; to repair
// files on disk, package archive. All three run the same decoder.
package par3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/packetio"
)

const defaultBlockSize = 1344

// budget is the working memory of each encoding or decoding.
var budget = codec.Budget{Memory: 256 << 20}

// The codes, for the Code of this package's Options, an archive's Creator and a transport's Sender.
const (
	FFT    = "fft"
	Cauchy = "cauchy"
	Sparse = "sparse"
)

// Options have useful zero values.
type Options struct {
	Dialect packetio.Dialect

	// BlockSize is an even number of bytes. The default is 1344, with which every
	// Data and Recovery packet fits a datagram at MTU 1500.
	BlockSize int

	// Code is [FFT] or [Cauchy]. The default is the best for the dialect and size.
	Code string
}

// An Encoder writes the packets of one set. The files must not change meanwhile.
type Encoder struct {
	source *source.Source
	set    *codec.Set
	index  []byte
	root   packetio.Ref
}

// NewEncoder lists and hashes everything in fsys. It fails for an entry that is
// not a file, a directory or a symbolic link.
func NewEncoder(ctx context.Context, fsys fs.FS, o Options) (*Encoder, error) {
	blockSize := cmp.Or(o.BlockSize, defaultBlockSize)
	if blockSize < 0 || blockSize%2 != 0 || blockSize > inputset.MaxBlockSize {
		return nil, fmt.Errorf("the block size %d is not an even number from 2 to %d", blockSize, inputset.MaxBlockSize)
	}
	if codec.Code(o.Code) == codec.Sparse {
		return nil, errors.New("the sparse code must know its rows in advance, which an Encoder does not")
	}
	files, err := source.ScanFS(ctx, fsys)
	if err != nil {
		return nil, err
	}
	if len(files.Skipped) > 0 {
		return nil, fmt.Errorf("cannot pack everything: %s", files.Skipped[0])
	}
	e := &Encoder{source: files.Lay(o.Dialect, blockSize)}
	if e.set, err = e.source.NewSet(codec.Code(o.Code)); err != nil {
		return nil, err
	}
	if err := e.source.Hash(ctx, 0); err != nil {
		return nil, err
	}
	e.index, e.root = e.source.Tree.Index(e.set.ID)
	return e, nil
}

// Blocks is the number of input blocks.
func (e *Encoder) Blocks() int64 { return e.set.Blocks }

// Cohorts is the number of groups that the blocks are coded in. A row is one
// recovery block for each, and makes up for one lost block in each.
func (e *Encoder) Cohorts() int { return e.set.Cohorts }

// WriteIndex writes the packets that describe the set and its files. A decoder
// needs every one, so write them more than once if some may be lost.
func (e *Encoder) WriteIndex(w io.Writer) error {
	_, err := w.Write(slices.Concat(e.set.Lead(), e.index))
	return err
}

// WriteData writes a Data packet for each block.
func (e *Encoder) WriteData(ctx context.Context, w io.Writer) error {
	blocks := e.source.Blocks()
	defer blocks.Close()
	if err := e.set.Range(blocks, 0, e.set.Blocks).Write(ctx, w, e.set.Data()); err != nil {
		return err
	}
	return blocks.Close() // it fails if a file has changed
}

// WriteRecovery writes the Recovery packets of count rows, from row first on.
// Rows from different calls can be mixed freely.
func (e *Encoder) WriteRecovery(ctx context.Context, w io.Writer, first, count int) error {
	if e.set.Blocks == 0 {
		return nil
	}
	if first < 0 || count < 0 || count > e.set.Rows-first {
		return fmt.Errorf("%d rows from row %d are not among the matrix's %d", count, first, e.set.Rows)
	}
	blocks := e.source.Blocks()
	defer blocks.Close()
	rows := new(codec.Memory)
	if err := e.set.Encode(ctx, rows, blocks, first, count, budget); err != nil {
		return err
	}
	if err := blocks.Close(); err != nil { // a file has changed
		return err
	}
	cohorts := int64(e.set.Cohorts)
	return e.set.Range(rows, int64(first)*cohorts, int64(count)*cohorts).Write(ctx, w, e.set.Recovery(e.root))
}
