package archive

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/protection"
)

// ErrProtectionDamaged reports whole files whose .par3 files are damaged or missing.
// Only a strict [Repairer] returns it.
var ErrProtectionDamaged = errors.New("the files are whole, but their protection is damaged")

// Protection is the state of the .par3 files of a set and of its ancestors.
type Protection struct {
	// RecoveryBlocks counts those that are usable.
	RecoveryBlocks int64
	// Damaged has the paths of the files that are damaged or missing. A ZIP file is
	// among them if it has lost some of its packets.
	Damaged []string
	// Renewed has the paths of the files that were written again.
	Renewed []string
}

// A member is one set of a family, and what its files have.
type member struct {
	set *protection.Set

	// At most one of these is set. With neither, the packets are in a file whose other
	// bytes may be anything, such as a disk image.
	layout *protection.Layout
	gap    *gap
}

// A gap is where a file that protects itself has its packets.
type gap struct {
	path           string
	offset, length int64
	damaged        bool
}

// damaged returns the paths of the member's files that are damaged or missing.
func (m *member) damaged() (paths []string) {
	if m.gap != nil && m.gap.damaged {
		return []string{m.gap.path}
	}
	if m.layout != nil {
		for _, fault := range m.layout.Faults {
			paths = append(paths, fault.Path)
		}
	}
	return paths
}

// protect follows run. It reports on the protection and, if the files are whole, renews it
// or objects to its damage as the options say.
func (r *repair) protect(ctx context.Context) error {
	if r.searcher == nil || r.inputs.salvaged || !isOpenable(r.set.Catalog) || errors.Is(r.report.Err, context.Canceled) {
		return nil
	}
	if r.inputs.inside && !r.mode.dry && len(r.searcher.Damaged()) > 0 {
		if err := r.inputs.rescan(ctx, r.inputs.name); err != nil {
			return err
		}
	}
	state := new(Protection)
	renews := r.options.Renew && !r.mode.dry && r.report.Err == nil
	var renewErr error
	if renews {
		state.Renewed, renewErr = r.renewFamily(ctx)
	}
	family, err := r.inputs.family(r.set.Catalog)
	if err != nil {
		return errors.Join(renewErr, err)
	}
	for _, m := range family {
		state.RecoveryBlocks += m.set.Usable()
		state.Damaged = append(state.Damaged, m.damaged()...)
	}
	if named := family[0]; named.layout == nil && named.gap == nil && (r.options.Strict || r.options.Renew) {
		r.warn(fmt.Sprintf("damage to the packets in %q cannot be judged: much of that file is something else", r.inputs.name))
	}
	slices.Sort(state.Damaged)
	state.Damaged = slices.Compact(state.Damaged) // one file may hold several of the sets
	r.report.Protection = state

	switch {
	case renewErr != nil || r.report.Err != nil || len(state.Damaged) == 0:
		return renewErr
	case renews:
		return fmt.Errorf("%q does not read back whole after its renewal", state.Damaged[0])
	case r.options.Strict:
		return ErrProtectionDamaged
	}
	return nil
}

// renewFamily goes on after a set that cannot be renewed.
func (r *repair) renewFamily(ctx context.Context) (written []string, _ error) {
	family, err := r.inputs.family(r.set.Catalog)
	if err != nil {
		return nil, err
	}
	var errs []error
	for i, m := range family {
		damaged := m.damaged()
		if len(damaged) == 0 {
			continue
		}
		u := &upkeep{options: r.options, inputs: r.inputs, member: m, mayDiffer: i > 0 || r.superseded.Any()}
		if err := u.do(ctx, u.renew); err != nil {
			errs = append(errs, fmt.Errorf("cannot renew %q: %w", damaged[0], err))
		}
		written = append(written, u.written...)
		r.report.Replaced = append(r.report.Replaced, u.replaced...)
		r.report.Warnings = append(r.report.Warnings, u.warnings...)
	}
	return written, errors.Join(errs...)
}

// family judges a set that has been opened, and then each of its ancestors.
func (in *inputs) family(c *inputset.Catalog) (members []*member, _ error) {
	isKnown := func(m *member) bool { return m.set.Catalog.ID == c.ID }
	for c != nil && !slices.ContainsFunc(members, isKnown) {
		m, err := in.member(c)
		if err != nil {
			return nil, err
		}
		members = append(members, m)
		c = in.parentOf(c)
	}
	return members, nil
}

// missesFiles reports whether a .par3 file of a set is not under its name.
func (in *inputs) missesFiles(c *inputset.Catalog) bool {
	if !isOpenable(c) {
		return false
	}
	m, err := in.member(c)
	isMissing := func(f protection.Fault) bool { return !f.Exists }
	return err == nil && m.layout != nil && slices.ContainsFunc(m.layout.Faults, isMissing)
}

func isOpenable(c *inputset.Catalog) bool { return c.Start.Bytes() != nil && c.Root.Bytes() != nil }

// parentOf returns nil for a set without a parent, or whose parent is not there.
func (in *inputs) parentOf(c *inputset.Catalog) *inputset.Catalog {
	start, err := body.ParseStart(c.Start)
	if err != nil || start.Parent == (packetio.SetID{}) {
		return nil
	}
	if parent := in.survey.Catalog(start.Parent); parent != nil && isOpenable(parent) && parent.Root.Ref() == start.ParentRoot {
		return parent
	}
	return nil
}

// member judges the files of one set. Its name is that of the first file that has it.
func (in *inputs) member(c *inputset.Catalog) (*member, error) {
	var inherited uint64
	if parent := in.parentOf(c); parent != nil {
		root, err := body.ParseRoot(parent.Root)
		if err != nil {
			return nil, err
		}
		inherited = min(root.Blocks, inputset.MaxBlocks)
	}
	files := in.scanned()
	set, err := protection.NewSet(c, int64(inherited), files, in.survey.Sets())
	if err != nil {
		return nil, err
	}
	m := &member{set: set}
	if in.inside {
		if c.ID == in.sets[0].ID { // an ancestor describes other files
			m.gap, err = gapOf(set, in.files[in.name])
		}
		return m, err
	}

	m.layout = in.layoutOf(set, files)
	if len(m.damaged()) == 0 {
		return m, nil
	}
	if tree, err := c.Tree(); err == nil && liesInsideItsFile(tree) { // the "damage" may be that file's content
		m.layout = nil
	}
	return m, nil
}

// layoutOf returns nil if the set's packets lie only among other things.
func (in *inputs) layoutOf(set *protection.Set, files []*protection.File) *protection.Layout {
	holders := slices.DeleteFunc(slices.Clone(files), func(f *protection.File) bool {
		isForPackets := hasPar3Name(f.Path) || f.IsPackets() && isRegular(f.Path)
		return !isForPackets || !f.Has(set.Catalog.ID)
	})
	if len(holders) == 0 {
		return nil
	}
	// A renamed volume belongs with the others, and a stream stands for itself.
	first := slices.IndexFunc(holders, func(f *protection.File) bool { return hasPar3Name(f.Path) || f.IsStream() })
	home := holders[max(first, 0)]
	if !hasPar3Name(home.Path) {
		return set.CheckAlone(home)
	}

	name := setNameOf(home)
	isOwn := func(f *protection.File) bool {
		isStray := in.strays[f.Path] && f.Has(set.Catalog.ID) && filepath.Dir(f.Path) == name.dir
		return isStray || hasPar3Name(f.Path) && setNameOf(f) == name
	}
	own := slices.DeleteFunc(slices.Clone(files), func(f *protection.File) bool { return !isOwn(f) })
	elsewhere := withoutCopies(slices.DeleteFunc(holders, isOwn))
	return set.Check(name.dir, name.stem, own, elsewhere)
}

// A setName is what the paths of a set's files have in common.
type setName struct{ dir, stem string }

func setNameOf(f *protection.File) setName {
	stem, _ := volume.Stem(filepath.Base(f.Path))
	return setName{dir: filepath.Dir(f.Path), stem: stem}
}

// withoutCopies drops each index file that has volumes beside it, and those. They are
// another copy of the set, which does not make up for what this one has lost.
func withoutCopies(files []*protection.File) []*protection.File {
	hasIndexFile := map[setName]bool{}
	hasVolume := map[setName]bool{}
	for _, f := range files {
		if volume.Suffix(filepath.Base(f.Path)) == "" {
			hasIndexFile[setNameOf(f)] = true
		} else {
			hasVolume[setNameOf(f)] = true
		}
	}
	return slices.DeleteFunc(files, func(f *protection.File) bool { return hasIndexFile[setNameOf(f)] && hasVolume[setNameOf(f)] })
}

func hasPar3Name(path string) bool {
	_, isPar3 := volume.Stem(filepath.Base(path))
	return isPar3
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// gapOf returns nil for a file with several unprotected parts, which may hold anything.
func gapOf(set *protection.Set, file *protection.File) (*gap, error) {
	tree, err := set.Catalog.Tree()
	if err != nil {
		return nil, err
	}
	gaps := gapsOf(tree, file.Path)
	if len(gaps) != 1 {
		return nil, nil
	}
	gaps[0].damaged = set.GapIsDamaged(file, gaps[0].length)
	return gaps[0], nil
}

// gapsOf returns the unprotected parts of a tree's one file, which has a path.
func gapsOf(tree *inputset.Tree, path string) (gaps []*gap) {
	for x := range tree.Extents(&tree.Entries[0]) {
		if !x.InBlocks() && x.Tail == nil {
			gaps = append(gaps, &gap{path: path, offset: x.FileOffset, length: x.Length})
		}
	}
	return gaps
}
