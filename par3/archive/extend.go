package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/protection"
)

// An Extender adds recovery blocks to a set.
type Extender struct {
	// Redundancy is the recovery blocks that the set is to have in all, as a share of its
	// input blocks. Neither counts those of a parent.
	Redundancy float64
	// Base is the directory of the set's files. The default is that of the .par3 file.
	Base string
	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64
}

// Extended describes a set after [Extender.Extend].
type Extended struct {
	// Set is new for a ZIP file, whose set describes the room that its packets take.
	Set                    packetio.SetID
	Blocks, RecoveryBlocks int64 // without the parent's
	Added                  int64 // recovery blocks; 0 if the set had its share
	// Renewed has the paths of the .par3 files that were damaged or missing, and Written
	// those of the others that were written.
	Renewed, Written []string
	Replaced         []Replaced // where the damaged ones are kept
	Warnings         []string
}

// Extend adds volumes to the set in the named file until it has the redundancy, after
// renewing its damaged ones. The index file gains a list of the new volumes. A ZIP file
// with the packets inside is written anew, as by [Creator.CreateInside]. More are the .par3
// files that lie elsewhere: its parents, or volumes that were moved.
//
// If a file of the set is not whole, it writes nothing and returns [ErrNotWhole].
func (e *Extender) Extend(ctx context.Context, name string, more ...string) (*Extended, error) {
	if !(e.Redundancy > 0) || math.IsInf(e.Redundancy, 0) {
		return nil, errors.New("the redundancy must be above zero")
	}
	u, err := e.open(ctx, name, more)
	if err != nil {
		return nil, err
	}
	x := &extension{upkeep: u, share: e.Redundancy}
	if err := u.do(ctx, x.write); err != nil {
		return nil, err
	}
	x.result.Warnings = append(u.inputs.sectors.TakeWarnings(), u.warnings...)
	x.result.Replaced = u.replaced
	return &x.result, nil
}

func (e *Extender) open(ctx context.Context, name string, more []string) (*upkeep, error) {
	in := newInputs(name)
	if err := in.gather(ctx, more); err != nil {
		return nil, err
	}
	sets := withoutParents(in.sets)
	if len(sets) != 1 {
		return nil, fmt.Errorf("%q has %d sets, and only a file of one can be extended", name, len(sets))
	}
	set, err := in.open(ctx, sets[0], budget(e.Memory))
	if err != nil {
		return nil, err
	}
	m, err := in.member(set.Catalog)
	if err != nil {
		return nil, err
	}
	if m.gap == nil && (m.layout == nil || m.layout.Alone) {
		return nil, fmt.Errorf("%q is neither a .par3 file nor a ZIP file with the packets inside", name)
	}
	return &upkeep{options: Repairer{Base: e.Base, Memory: e.Memory}, inputs: in, member: m}, nil
}

// An extension is the work of one Extend.
type extension struct {
	upkeep *upkeep
	share  float64
	result Extended
}

func (x *extension) write(ctx context.Context) error {
	u := x.upkeep
	if u.member.gap != nil {
		return x.writeInside(ctx)
	}
	if len(u.member.layout.Faults) > 0 {
		if err := x.renew(ctx); err != nil {
			return err
		}
	}
	x.describe()
	spans, err := x.chooseRows()
	if len(spans) == 0 || err != nil {
		return err
	}
	if err := x.writeVolumes(ctx, spans); err != nil {
		return err
	}
	for _, sp := range spans {
		x.result.Added += int64(sp.Count) * int64(sp.Matrix.Cohorts)
	}
	x.result.RecoveryBlocks += x.result.Added
	x.result.Written = u.written
	return nil
}

// renew mends the .par3 files, and judges them again.
func (x *extension) renew(ctx context.Context) (err error) {
	u := x.upkeep
	if err := u.renew(ctx); err != nil {
		return err
	}
	x.result.Renewed = u.written
	u.written = nil
	u.member, err = u.inputs.member(u.member.set.Catalog)
	return err
}

func (x *extension) describe() {
	m := x.upkeep.member
	x.result.Set = m.set.Catalog.ID
	x.result.Blocks = m.set.Blocks()
	x.result.RecoveryBlocks = m.set.Usable()
}

// lacking is how many recovery blocks the set is short of its share.
func (x *extension) lacking() int64 {
	m := x.upkeep.member
	wanted := codec.Shape{Blocks: m.set.Blocks(), Cohorts: 1}.RowsFor(x.share)
	return int64(wanted) - m.set.Usable()
}

// chooseRows takes the rows after those that the set has, and then those before them.
func (x *extension) chooseRows() ([]protection.Span, error) {
	m := x.upkeep.member
	lacking := x.lacking()
	if lacking <= 0 {
		return nil, nil
	}
	matrix := m.set.Main
	if matrix == nil {
		return nil, errors.New("the set's field has no room for a matrix")
	}
	rows := int((lacking + int64(matrix.Cohorts) - 1) / int64(matrix.Cohorts))
	held := m.set.RowsHeld()
	if matrix.Code == codec.Sparse && held.End()+rows > matrix.Rows {
		return x.furtherSparse(rows)
	}
	if held.Count+rows > matrix.Rows {
		return nil, x.noRoom(matrix.Shape)
	}
	var spans []protection.Span
	after := min(rows, matrix.Rows-held.End())
	if before := rows - after; before > 0 {
		spans = append(spans, protection.Span{Matrix: matrix, First: held.First - before, Count: before})
	}
	if after > 0 {
		spans = append(spans, protection.Span{Matrix: matrix, First: held.End(), Count: after})
	}
	return spans, nil
}

// furtherSparse gives the set another matrix. A decoder solves them together.
func (x *extension) furtherSparse(rows int) ([]protection.Span, error) {
	m := x.upkeep.member
	largest, err := codec.ChooseShape(m.set.Main.Dialect, codec.Sparse, m.set.Main.Blocks)
	if err != nil {
		return nil, err
	}
	if m.set.Usable()+int64(rows) > int64(largest.Rows) {
		return nil, x.noRoom(largest)
	}
	matrix, err := m.set.Main.FurtherSparse(rows, uint64(m.set.Matrices())+1) // the first has the seed 1
	if err != nil {
		return nil, err
	}
	return []protection.Span{{Matrix: matrix, Count: rows}}, nil
}

// noRoom names a code that would serve a new set. That may be the same one, since another
// writer may have chosen a smaller matrix than ours.
func (x *extension) noRoom(shape codec.Shape) error {
	set := *x.upkeep.member.set.Main
	set.Shape = shape
	ours, err := codec.ChooseShape(set.Dialect, shape.Code, shape.Blocks)
	if err == nil && ours.RowsFor(x.share) <= ours.Rows {
		full := fmt.Errorf("the set's matrix was made for %d%% redundancy at the most", shape.MostPercent())
		return &codec.MatrixError{Err: full, Code: shape.Code}
	}
	return new(Creator).tooFewRows(&set, x.share)
}

// writeVolumes writes the new volumes, and then notes them in the index file.
func (x *extension) writeVolumes(ctx context.Context, spans []protection.Span) error {
	u := x.upkeep
	layout := u.member.layout
	index, payloads, err := u.prepare(ctx, spans)
	if err != nil {
		return err
	}
	matrix := spans[0].Matrix
	manifest := layout.Manifest()
	known := len(manifest.Files)
	var added []volume.Volume
	for _, sp := range spans {
		for _, v := range layout.NewVolumes(sp, volumesFor(int64(sp.Count)*matrix.StripeSize(), index)) {
			if v.Name, err = u.freeName(v.Name); err != nil {
				return err
			}
			added = append(added, v)
		}
	}
	manifest.Add(matrix.Matrix.Ref(), added...)

	for i, v := range added {
		payload := payloads(protection.Span{Matrix: matrix, First: v.First, Count: v.Count})
		err := u.publish(ctx, v.Name, func(w io.Writer) error { return manifest.WriteFile(ctx, w, known+i, index, payload) })
		if err != nil {
			return err
		}
	}
	return x.amendIndexFile(ctx, manifest, matrix.Matrix)
}

// amendIndexFile adds a matrix and a manifest to what the index file has. Otherwise the
// loss of all the new volumes would leave no trace.
func (x *extension) amendIndexFile(ctx context.Context, manifest *volume.Manifest, matrix packetio.Packet) error {
	u := x.upkeep
	file := u.member.layout.IndexFile()
	if file == nil {
		return nil
	}
	old, err := u.locate(file.Path)
	if err != nil {
		return err
	}
	defer old.dir.Close()
	if !old.info.Mode().IsRegular() {
		return nil
	}
	err = old.dir.Rewrite(old.name, old.info, func(w io.Writer) error {
		return manifest.Write(w, 0, func(w io.Writer) error {
			if _, err := u.copyPackets(ctx, w, file.Path); err != nil {
				return err
			}
			_, err := w.Write(matrix.Bytes())
			return err
		})
	})
	if err != nil {
		return err
	}
	return u.finish(ctx, old.dir, file.Path)
}
