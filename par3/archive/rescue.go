package archive

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/par3/archive/internal/salvage"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// Rescue scans disk images or devices for the packets of any sets, in any order,
// and rebuilds what it can in Base, which must be set. It reads past bad sectors,
// and replaces no file. After an interruption, the same call goes on where it was.
func (r *Repairer) Rescue(ctx context.Context, images ...string) ([]Report, error) {
	if r.Base == "" || len(images) == 0 {
		return nil, errors.New("a rescue needs an image and a directory to write to")
	}
	var opened []salvage.Image
	identity := sha256.New() // of the images as they are now; it names the working directory
	for _, name := range images {
		f, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		info, err := f.Stat()
		if err != nil {
			return nil, err
		}
		if info.IsDir() {
			return nil, fmt.Errorf("%q is a directory, not an image", name)
		}
		size, err := f.Seek(0, io.SeekEnd) // a device has no size in its Stat
		if err != nil {
			return nil, err
		}
		abs, _ := filepath.Abs(name)
		fmt.Fprintln(identity, abs, size, info.ModTime().UnixNano())
		opened = append(opened, salvage.Image{Name: name, Content: sector.Reader(f), Size: size})
	}
	return r.rescue(ctx, fmt.Sprintf("rescue-%.8x", identity.Sum(nil)), opened)
}

// rescue keeps its working directory only if it is interrupted.
func (r *Repairer) rescue(ctx context.Context, workName string, images []salvage.Image) ([]Report, error) {
	dir, err := safefs.OpenWritable(r.Base)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	work, err := workdir.Open(dir, workName)
	if err != nil {
		return nil, err
	}
	reports, err := r.collectAndRepair(ctx, salvage.New(work, images), images)
	if ctx.Err() != nil {
		return reports, errors.Join(err, work.Close())
	}
	return reports, errors.Join(err, work.Remove())
}

func (r *Repairer) collectAndRepair(ctx context.Context, s *salvage.Salvage, images []salvage.Image) ([]Report, error) {
	err := s.Collect(ctx)
	if safefs.IsFull(err) {
		const copies = 3
		return nil, fmt.Errorf(
			"the disk is full, and the rescue needs up to %s, for the packets, their blocks and their files: %w",
			units.Size(copies*s.MostKept()), limits.FirstFailure(err))
	}
	if err != nil {
		return nil, err
	}

	reports, err := r.repairSalvaged(ctx, s.Packets(), images)
	if len(reports) == 0 && ctx.Err() == nil {
		return nil, fmt.Errorf("%w: no set was found, in %d bytes of packets and with %d bytes unreadable",
			ErrIncomplete, s.Kept(), s.Unreadable())
	}
	if len(reports) > 0 {
		reports[0].Warnings = append(reports[0].Warnings, s.Warnings()...)
	}
	if safefs.IsFull(err) || errors.Is(err, limits.ErrNoRoom) {
		return reports, fmt.Errorf("%w; the packets that were found take another %s", err, units.Size(s.Kept()))
	}
	return reports, err
}

// repairSalvaged rebuilds the sets in a file of packets. The images are searched for what
// those lack: a ZIP file that protects itself has its data in no packet.
func (r *Repairer) repairSalvaged(ctx context.Context, packets string, images []salvage.Image) ([]Report, error) {
	in := newInputs(packets)
	in.salvaged = true
	contents := map[string]io.ReaderAt{}
	for _, image := range images {
		in.copies = append(in.copies, image.Name)
		contents[image.Name] = image.Content
	}
	in.sectors.Through = func(f *os.File) io.ReaderAt { // an image is read as it was for its packets
		if content, isImage := contents[f.Name()]; isImage {
			return content
		}
		return sector.Reader(f)
	}
	if err := in.gather(ctx, nil); err != nil {
		return nil, err
	}
	return r.repairSets(ctx, in, mode{existing: place.Keep})
}
