package sink

import (
	"context"
	"errors"
	"io"
	"os"
	"path"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// outputName is the file, in a pipe's working directory, that has the pieces so far.
const outputName = "output"

// A pipeFile is a Stream into a staged file, which gets its name after the last piece.
type pipeFile struct {
	directory Directory
	run       uint64
	progress  pipeProgress
	open      *openPipe // nil until there is a piece
	isNamed   bool
	// digester has hashed just what the output has. It is nil if an earlier receiver has
	// written some of that, or a write has failed.
	digester fingerprint.Hasher
}

// An openPipe is a pipe's working directory and its output.
type openPipe struct {
	work   *workdir.Dir
	output *os.File // nil once it is about to get its name
}

// Stream implements Output.
func (d Directory) Stream(run uint64) Stream {
	return &pipeFile{directory: d, run: run, digester: fingerprint.BLAKE3.New()}
}

func workName(run uint64) string { return staging.PipePrefix + report.PipeID(run).String() }

func openWork(dirName string, run uint64, patience time.Duration) (*openPipe, error) {
	dir, err := safefs.Open(dirName)
	if err != nil {
		return nil, err
	}
	work, err := workdir.OpenPatiently(dir, workName(run), patience)
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return &openPipe{work: work}, nil
}

func (o *openPipe) openOutput(flags int) error {
	var err error
	o.output, err = o.work.Top().OpenFile(o.work.File(outputName), os.O_RDWR|flags, 0o666)
	return err
}

func (o *openPipe) closeOutput() error {
	output := o.output
	o.output = nil
	if output == nil {
		return nil
	}
	return output.Close()
}

func (o *openPipe) release(how func(*workdir.Dir) error) error {
	return errors.Join(o.closeOutput(), how(o.work), o.work.Top().Close())
}

func (p *pipeFile) Put(ctx context.Context, d Delivery) (Receipt, error) {
	if !d.IsWhole() {
		return Receipt{}, nil
	}
	piece, err := d.openOnlyFile()
	if err != nil {
		return Receipt{}, err
	}
	defer piece.Close()
	if p.progress.Next == 0 { // a piece's label may be signed, and a heartbeat's never is
		p.progress.Label = []byte(d.Label)
		p.progress.Signer = d.Signer
	}
	if p.progress.Signer != d.Signer {
		p.progress.Signer = ""
	}
	if err := p.followDirectory(); err != nil {
		return Receipt{}, err
	}
	n, err := p.append(piece, d.Packed != nil)
	if err != nil {
		return Receipt{}, err
	}
	p.progress.Bytes += n
	p.progress.Next = d.Sequence + 1
	p.progress.Reported = false
	if d.Piece != body.LastPiece {
		return Receipt{Streamed: n}, p.progress.write(p.open.work)
	}
	// The progress stays at the piece before, so that a restart repeats this one.
	receipt, err := p.name(ctx, d.SignedAt)
	receipt.Streamed = n
	return receipt, err
}

// followDirectory makes the output, and makes it again if the directory's name no
// longer leads to it. The old one is still there to be read, since it is open.
func (p *pipeFile) followDirectory() error {
	old := p.open
	if old != nil && old.work.Top().IsCurrent() && old.work.Intact() {
		return nil
	}
	fresh, err := openWork(p.directory.Name, p.run, 0)
	if err != nil {
		return err
	}
	if err := p.start(fresh); err != nil {
		return errors.Join(err, fresh.release((*workdir.Dir).Remove))
	}
	p.open = fresh
	if old != nil {
		_ = old.release((*workdir.Dir).Remove) // it is no longer ours to keep tidy
	}
	return nil
}

func (p *pipeFile) start(fresh *openPipe) error {
	if err := fresh.openOutput(os.O_CREATE | os.O_TRUNC); err != nil {
		return err
	}
	if p.open != nil {
		if _, err := io.Copy(fresh.output, io.NewSectionReader(p.open.output, 0, p.progress.Bytes)); err != nil {
			return err
		}
		if err := fresh.output.Sync(); err != nil {
			return err
		}
	}
	if err := p.progress.write(fresh.work); err != nil {
		return err
	}
	return fresh.work.Sync()
}

func (p *pipeFile) append(piece io.Reader, keepsHoles bool) (int64, error) {
	output := p.open.output
	if p.digester != nil {
		piece = io.TeeReader(piece, p.digester)
	}
	var to io.WriterAt = output
	if keepsHoles {
		to = sparseFile{output}
	}
	n, err := io.CopyBuffer(io.NewOffsetWriter(to, p.progress.Bytes), struct{ io.Reader }{piece}, make([]byte, copyBytes))
	if err == nil && keepsHoles {
		err = output.Truncate(p.progress.Bytes + n)
	}
	if err == nil {
		err = output.Sync()
	}
	if err != nil {
		p.digester = nil
		return 0, errors.Join(err, output.Truncate(p.progress.Bytes))
	}
	return n, nil
}

// A sparseFile leaves holes where it is given zeros.
type sparseFile struct{ file *os.File }

func (s sparseFile) WriteAt(p []byte, offset int64) (int, error) {
	if err := safefs.WriteSparse(s.file, p, offset); err != nil {
		return 0, err
	}
	return len(p), nil
}

// digest returns that of the output, which is the one file of a tree. It reads the output
// only if that was not hashed as it was written.
func (p *pipeFile) digest(ctx context.Context, tree *inputset.Tree) (fingerprint.Digest, error) {
	if digester := p.digester; digester != nil {
		p.digester = nil
		return digester.FinishDigest(), nil
	}
	checker := tree.NewDigestingChecker()
	err := checker.Describe(ctx, &tree.Entries[0], io.NewSectionReader(p.open.output, 0, p.progress.Bytes))
	return checker.Digest(), err
}

// name places the output.
func (p *pipeFile) name(ctx context.Context, signedAt time.Time) (Receipt, error) {
	const anyBlockSize = 1 << 10
	dir, label := p.open.work.Top(), string(p.progress.Label)
	entry := inputset.Entry{Name: label, Parent: inputset.Top, Size: p.progress.Bytes, Attributes: body.NoAttributes}
	tree := inputset.Lay(packetio.Standard, anyBlockSize, []inputset.Entry{entry})
	digest, err := p.digest(ctx, tree)
	if err != nil {
		return Receipt{}, err
	}
	tree.Entries[0].Hash = digest.Sum() // to compare it with a file that is there
	if err := p.open.closeOutput(); err != nil {
		return Receipt{}, err
	}
	receipt, err := p.directory.place(ctx, placement{
		set:      report.PipeID(p.run),
		signedAt: signedAt,
		signer:   p.progress.Signer,
		digestOf: func(int) fingerprint.Digest { return digest },
		dir:      dir,
		tree:     tree,
		content:  madeFile(p.open.work.File(outputName)),
	})
	p.isNamed = err == nil
	receipt.Digest = digest
	return receipt, err
}

// A madeFile is a place.Content of one file that has been written and synced already.
type madeFile string

func (madeFile) Has(int) bool     { return true }
func (madeFile) Placed(int) error { return nil }

func (f madeFile) Make(context.Context, int, *place.TempWriter) (string, error) {
	return string(f), nil
}

func (p *pipeFile) Close(suspended bool) (partial string, err error) {
	if p.open == nil {
		return "", nil
	}
	if p.isNamed || p.progress.Bytes == 0 {
		return "", p.open.release((*workdir.Dir).Remove)
	}
	if p.open.output != nil {
		err = p.followDirectory()
	}
	if suspended {
		err = errors.Join(err, markReported(p.open.work))
	} else {
		err = errors.Join(err, removeProgress(p.open.work))
	}
	partial = path.Join(p.open.work.Location(), outputName)
	return partial, errors.Join(err, p.open.release((*workdir.Dir).Close))
}
