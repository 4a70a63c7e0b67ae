package archive

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// Rescue scans disk images or devices for the packets of any sets, in any order,
// and rebuilds what it can in Base, which must be set. It reads past bad sectors,
// and replaces no file. After an interruption, the same call goes on where it was.
func (r *Repairer) Rescue(ctx context.Context, images ...string) ([]Report, error) {
	if r.Base == "" || len(images) == 0 {
		return nil, errors.New("a rescue needs an image and a directory to write to")
	}
	var opened []image
	identity := sha256.New()
	for _, name := range images {
		f, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		info, err := f.Stat()
		if err != nil || info.IsDir() {
			return nil, cmp.Or(err, fmt.Errorf("%q is a directory, not an image", name))
		}
		size, err := f.Seek(0, io.SeekEnd) // a device has no size in its Stat
		if err != nil {
			return nil, err
		}
		abs, _ := filepath.Abs(name)
		fmt.Fprintln(identity, abs, size, info.ModTime().UnixNano())
		opened = append(opened, image{f, size})
	}
	return r.rescue(ctx, fmt.Sprintf("rescue-%.8x", identity.Sum(nil)), opened)
}

type image struct {
	io.ReaderAt
	size int64
}

func (r *Repairer) rescue(ctx context.Context, name string, images []image) (reports []Report, err error) {
	dir, err := safefs.OpenWritable(r.Base)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	area, err := workdir.Open(dir, name)
	if err != nil {
		return nil, err
	}
	defer func() {
		if ctx.Err() != nil {
			err = errors.Join(err, area.Close())
		} else {
			err = errors.Join(err, area.Remove())
		}
	}()
	s := &salvage{dir: dir, home: path.Join(safefs.Staging, name)}
	if err := s.collect(ctx, images); safefs.IsFull(err) {
		return nil, fmt.Errorf("the disk is full, and the rescue needs up to %s, for the packets, their blocks and their files: %w",
			units.Size(3*s.mostPackets(images)), limits.FirstFailure(err))
	} else if err != nil {
		return nil, err
	}
	reports, err = r.each(ctx, filepath.Join(area.Location(), "packets"), nil, repair{existing: place.Keep})
	if safefs.IsFull(err) || errors.Is(err, limits.ErrNoRoom) {
		err = fmt.Errorf("%w; the packets that were found take another %s", err, units.Size(s.kept))
	}
	switch {
	case len(reports) == 0 && ctx.Err() == nil:
		return nil, fmt.Errorf("%w: no set was found, in %d bytes of packets and with %d bytes unreadable", ErrIncomplete, s.kept, s.unreadable)
	case len(reports) > 0 && s.unreadable > 0:
		reports[0].Warnings = append(reports[0].Warnings, fmt.Sprintf("%d bytes could not be read", s.unreadable))
	}
	return reports, err
}

// A salvage copies the packets in some images to a file, and records how far it is.
type salvage struct {
	dir  safefs.Dir
	home string
	file *os.File
	out  *bufio.Writer

	image                    int
	offset, kept, unreadable int64
	scanned                  int64 // of the image; offset is what has been recorded
}

const (
	progressFormat = "par3cast rescue 1 %d %d %d %d\n"
	progressStep   = 256 << 20
	sectorSize     = 4096
)

func (s *salvage) collect(ctx context.Context, images []image) (err error) {
	if s.file, err = s.dir.OpenFile(s.home+"/packets", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.file.Close()) }()
	recorded, _ := s.dir.ReadFile(s.home + "/progress")
	if _, err := fmt.Sscanf(string(recorded), progressFormat, &s.image, &s.offset, &s.kept, &s.unreadable); err != nil || s.image < 0 {
		s.image, s.offset, s.kept, s.unreadable = 0, 0, 0, 0
	}
	if err := s.file.Truncate(s.kept); err != nil {
		return err
	}
	for s.out = bufio.NewWriterSize(s.file, 1<<20); s.image < len(images); s.image, s.offset = s.image+1, 0 {
		if err := s.scan(ctx, images[s.image]); err != nil {
			return err
		}
	}
	return s.record()
}

// mostPackets is what has been kept and all that is still to be read.
func (s *salvage) mostPackets(images []image) int64 {
	left := -s.scanned
	for _, from := range images[min(s.image, len(images)):] {
		left += from.size
	}
	return s.kept + max(left, 0)
}

func (s *salvage) record() error {
	if err := cmp.Or(s.out.Flush(), s.file.Sync()); err != nil {
		return err
	}
	return s.dir.Replace(s.home+"/progress", func(w io.Writer) error {
		_, err := fmt.Fprintf(w, progressFormat, s.image, s.offset, s.kept, s.unreadable)
		return err
	})
}

func (s *salvage) scan(ctx context.Context, from image) error {
	var scanner *packetio.Scanner
	start, position := s.offset, s.offset
	defer func() { s.scanned = start + scanner.Offset() }()
	var failure error
	scanner = packetio.NewScanner(readFunc(func(p []byte) (int, error) {
		if scanned := start + scanner.Offset(); ctx.Err() != nil || scanned-s.offset >= progressStep {
			s.offset = scanned
			if failure = cmp.Or(s.record(), ctx.Err()); failure != nil {
				return 0, failure
			}
		}
		if p = p[:min(int64(len(p)), from.size-position)]; len(p) == 0 {
			return 0, io.EOF
		}
		s.read(from, p, position)
		position += int64(len(p))
		return len(p), nil
	}))
	for scanner.Scan() && failure == nil {
		n, err := s.out.Write(scanner.Packet().Bytes())
		if s.kept += int64(n); err != nil {
			return err
		}
	}
	return failure
}

// read fills p, with zeros for the sectors that cannot be read.
func (s *salvage) read(from image, p []byte, offset int64) {
	if n, _ := from.ReadAt(p, offset); n == len(p) {
		return
	}
	for len(p) > 0 {
		sector := p[:min(int64(len(p)), sectorSize-offset%sectorSize)]
		if n, _ := from.ReadAt(sector, offset); n < len(sector) {
			clear(sector)
			s.unreadable += int64(len(sector))
		}
		p, offset = p[len(sector):], offset+int64(len(sector))
	}
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }
