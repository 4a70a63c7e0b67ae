package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/protection"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// inputs are the files that a repair reads packets from, and the sets in them.
type inputs struct {
	name    string   // the file that the user named
	packets []string // to be scanned, the named one first
	copies  []string // that may hold a file's content

	nameErr error // why the named file could not be opened, if so

	survey   *survey.Survey
	sets     []*inputset.Catalog // those that the named file is about; at least one
	ordered  bool                // the sets are in the order of their making
	inside   bool                // the named file protects itself
	wrapped  bool                // it does not, but is a ZIP file with an entry that does
	salvaged bool                // the named file has the packets that a rescue found, and the copies are its images

	files  map[string]*protection.File // what each file had when it was first read, by its path
	scan   protection.Scan
	strays map[string]bool // volumes that were found under another name

	searched map[parentSearch]bool
	sectors  sector.Log // all files are read through it, the set's own too
}

// A parentSearch is one look for a set in a directory.
type parentSearch struct {
	dir string
	set packetio.SetID
}

func newInputs(name string) *inputs {
	return &inputs{
		name:     filepath.Clean(name),
		files:    map[string]*protection.File{},
		strays:   map[string]bool{},
		searched: map[parentSearch]bool{},
	}
}

// readInputs surveys the named file and its volumes.
func readInputs(ctx context.Context, name string) (*inputs, error) {
	in := newInputs(name)
	if err := in.gather(ctx, nil); err != nil {
		return nil, err
	}
	return in, nil
}

// gather surveys the named file, more files, and the volumes of each.
func (in *inputs) gather(ctx context.Context, more []string) error {
	if _, err := in.addWithVolumes(in.name); err != nil {
		return err
	}
	for _, path := range more {
		exists, err := in.addWithVolumes(path)
		if err != nil {
			return err
		}
		if exists {
			in.copies = append(in.copies, path)
		}
	}
	if err := in.read(ctx); err != nil {
		return err
	}
	if in.inside {
		return in.followLink()
	}
	if slices.ContainsFunc(in.sets, in.missesFiles) {
		in.addStrays(ctx)
	}
	if len(in.strays) == 0 {
		return nil
	}
	return in.read(ctx)
}

// followLink takes the file that the named one leads to. It is that which protects
// itself, and the link is no damage.
func (in *inputs) followLink() error {
	if !isLink(in.name) {
		return nil
	}
	target, err := filepath.EvalSymlinks(in.name)
	if err != nil {
		return err
	}
	file := in.files[in.name]
	file.Path = target
	in.files[target] = file
	in.packets[0] = target
	in.name = target
	return nil
}

// addStrays adds the volumes that were renamed: the files beside the named one that start
// with a packet of its sets, and either have no index file or are called NAME.ANYTHING.par3.
func (in *inputs) addStrays(ctx context.Context) {
	own, isPar3 := volume.Stem(filepath.Base(in.name))
	if !isPar3 {
		return
	}
	dir := filepath.Dir(in.name)
	byStem, _ := volume.List(os.DirFS(dir)) // as in addWithVolumes
	for _, stem := range slices.Sorted(maps.Keys(byStem)) {
		names := byStem[stem]
		hasIndex := slices.ContainsFunc(names, func(name string) bool { return volume.Suffix(name) == "" })
		if hasIndex && (len(names) > 1 || !strings.HasPrefix(stem, own+".")) {
			continue
		}
		for _, name := range names {
			path := filepath.Join(dir, name)
			if in.files[path] != nil {
				continue
			}
			if slices.ContainsFunc(in.sets, func(c *inputset.Catalog) bool { return in.startsWith(ctx, path, c.ID) }) {
				in.add(path)
				in.strays[path] = true
			}
		}
	}
}

// addWithVolumes adds a file and its volumes. The file need not exist if a volume does.
func (in *inputs) addWithVolumes(path string) (exists bool, err error) {
	info, statErr := os.Stat(path)
	exists = statErr == nil
	if exists && info.IsDir() {
		return false, fmt.Errorf("%q is a directory, not a file", path)
	}
	if sector.IsDiskFailure(statErr) {
		in.sectors.Note(path, statErr)
	}
	before := len(in.packets)
	if exists {
		in.add(filepath.Clean(path))
	}
	if stem, isPar3 := volume.Stem(filepath.Base(path)); isPar3 {
		dir := filepath.Dir(path)
		byStem, _ := volume.List(os.DirFS(dir)) // a directory that cannot be listed may still yield the file itself
		in.addVolumes(dir, byStem[stem])
	}
	if !exists && len(in.packets) == before {
		return false, statErr
	}
	return exists, nil
}

func (in *inputs) addVolumes(dir string, names []string) {
	for _, name := range names {
		in.add(filepath.Join(dir, name))
	}
}

func (in *inputs) add(path string) {
	if !slices.Contains(in.packets, path) {
		in.packets = append(in.packets, path)
	}
}

// read surveys the files, and picks the sets that the named one is about: those that it
// announces, or else describes, or else all. Other sets may turn up in volumes left
// from earlier, or inside damaged Data packets.
func (in *inputs) read(ctx context.Context) (err error) {
	named := newHistory()
	in.survey, err = survey.New(func(use func(packetio.Packet) error) error {
		return in.replay(ctx, func(path string, p packetio.Packet) error {
			if path == in.name {
				named.add(p)
			}
			return use(p)
		})
	})
	if err != nil {
		return err
	}

	in.sets = in.survey.Sets()
	if len(in.sets) == 0 {
		return in.explainNoSet()
	}
	if sets := named.choose(in.sets); len(sets) > 0 {
		in.sets = sets
		in.ordered = !in.salvaged
	}
	if !hasPar3Name(in.name) && !in.salvaged {
		in.findOwnSet()
	}
	return nil
}

// explainNoSet is the error for files in which no set was found.
func (in *inputs) explainNoSet() error {
	if in.nameErr != nil {
		return in.nameErr
	}
	if unread := in.sectors.TakeWarnings(); len(unread) > 0 {
		return fmt.Errorf("%w; %s", notPar3(in.name), strings.Join(unread, "; "))
	}
	return notPar3(in.name)
}

func (in *inputs) replay(ctx context.Context, use func(path string, p packetio.Packet) error) error {
	for _, path := range in.packets {
		if err := in.eachPacket(ctx, path, func(p packetio.Packet) error { return use(path, p) }); err != nil {
			return err
		}
	}
	return nil
}

// olderFormats are known by their first eight bytes.
var olderFormats = map[string]string{"PAR2\x00PKT": "Par2", "PAR\x00\x00\x00\x00\x00": "Par1"}

// notPar3 is the error for a file without a set.
func notPar3(name string) error {
	var start [8]byte
	if f, err := os.Open(name); err == nil {
		defer f.Close()
		_, _ = io.ReadFull(f, start[:]) // a shorter file matches nothing
	}
	if format, ok := olderFormats[string(start[:])]; ok {
		return fmt.Errorf("%q is a %s file, not Par3: use a %[2]s client, such as par2", name, format)
	}
	return fmt.Errorf("no Par3 set was found in %q", name)
}

// open opens one of the sets. It looks for a missing ancestor among the .par3 files
// nearby, and surveys again with those that it finds.
func (in *inputs) open(ctx context.Context, c *inputset.Catalog, budget codec.Budget) (*survey.Set, error) {
	s := in.survey
	for {
		set, err := s.Open(ctx, c, budget)
		missing, ok := errors.AsType[*survey.MissingParentError](err)
		if !ok {
			return set, err
		}
		before := len(in.packets)
		in.addNearby(ctx, missing.Parent)
		if len(in.packets) == before {
			return nil, withParentName(err, s.Catalog(missing.Child))
		}
		s, err = survey.New(func(use func(packetio.Packet) error) error {
			return in.replay(ctx, func(_ string, p packetio.Packet) error { return use(p) })
		})
		if err != nil {
			return nil, err
		}
		in.survey = s
		maxEntries := c.MaxEntries // the user's limit must outlive the old catalog
		c = s.Catalog(c.ID)
		if c == nil {
			return nil, fmt.Errorf("%q changed while it was being read", in.name)
		}
		c.MaxEntries = maxEntries
	}
}

// withParentName adds the file name that a child has noted for its parent.
func withParentName(err error, child *inputset.Catalog) error {
	if _, name, ok := strings.Cut(string(child.Creator.Body()), parentNote); ok {
		return fmt.Errorf("%w; it was in %q", err, name)
	}
	return err
}

// addNearby adds the files beside the known ones that start with a packet of a set, and their volumes.
func (in *inputs) addNearby(ctx context.Context, set packetio.SetID) {
	for _, known := range slices.Clone(in.packets) {
		dir := filepath.Dir(known)
		search := parentSearch{dir: dir, set: set}
		if in.searched[search] {
			continue
		}
		in.searched[search] = true
		startsWithSet := func(name string) bool { return in.startsWith(ctx, filepath.Join(dir, name), set) }
		byStem, _ := volume.List(os.DirFS(dir))
		for _, names := range byStem {
			if slices.ContainsFunc(names, startsWithSet) {
				in.addVolumes(dir, names)
			}
		}
	}
}

// startsWith reports whether a file's first packet is of a set. In a file that has lost
// its front, a few recovery blocks of the set's nested index may come before that.
func (in *inputs) startsWith(ctx context.Context, path string, set packetio.SetID) bool {
	const mostPassedOver = 16
	if !isRegular(path) { // opening a named pipe would wait
		return false
	}
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	s := packetio.NewScanner(interruptible(ctx, in.sectors.Stream(f)))
	for range mostPassedOver {
		if ctx.Err() != nil || !s.Scan() {
			return false
		}
		if p := s.Packet(); p.Set() == set || p.Type() != body.TypeRecovery {
			return p.Set() == set
		}
	}
	return false
}

// errNotRegular is for a volume that is a named pipe or the like, whose opening could wait for ever.
var errNotRegular = errors.New("it is not a regular file")

func (in *inputs) openPackets(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && hasPar3Name(path) && path != in.name {
		return nil, errNotRegular
	}
	return os.Open(path)
}

// isShortage reports whether an error is about this process, and says nothing of a file.
func isShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM)
}

// eachPacket passes over the packets that a failing disk has lost, and takes a file that
// cannot be opened for one that has lost all. The first time, it notes what the file has.
func (in *inputs) eachPacket(ctx context.Context, path string, use func(packetio.Packet) error) error {
	var content io.Reader = strings.NewReader("")
	f, err := in.openPackets(path)
	switch {
	case err == nil:
		defer f.Close()
		content = interruptible(ctx, in.sectors.Stream(f))
	case isShortage(err):
		return err
	case path == in.name && !hasPar3Name(path) && !sector.IsDiskFailure(err): // it has no volumes to go on with
		return err
	case path == in.name:
		in.nameErr = err
		in.sectors.NoteUnopened(path, err)
	case !errors.Is(err, fs.ErrNotExist): // a volume may be a link to a disk that is gone
		in.sectors.NoteUnopened(path, err)
	}

	if in.files[path] == nil {
		file, err := in.scan.Read(ctx, path, content, use)
		if err != nil {
			return err
		}
		file.Unreadable = in.sectors.Failed(path)
		in.files[path] = file
		return nil
	}
	s := packetio.NewScanner(content)
	for s.Scan() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := use(s.Packet()); err != nil {
			return err
		}
	}
	return s.Err()
}

// scanned returns what each file has, the named one first.
func (in *inputs) scanned() (files []*protection.File) {
	for _, path := range in.packets {
		if f := in.files[path]; f != nil {
			files = append(files, f)
		}
	}
	return files
}

// rescan notes what a file has that was just written.
func (in *inputs) rescan(ctx context.Context, path string) error {
	in.add(path)
	delete(in.files, path)
	in.sectors.Pardon(path)
	return in.eachPacket(ctx, path, func(packetio.Packet) error { return nil })
}
