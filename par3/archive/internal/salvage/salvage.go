// Package salvage copies the packets in disk images to one file. It reads past bad
// sectors, and records how far it is, so that a later run goes on from there.
package salvage

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

const (
	packetsFile  = "packets"
	progressFile = "progress"

	// progressFormat has a version, and then the fields of a progress in their order.
	progressFormat = "par3cast rescue 1 %d %d %d %d\n"
	// progressStep is how much reading an interruption can waste.
	progressStep = 256 << 20

	writeBuffer = 1 << 20
)

// An Image is a disk, or a copy of one.
type Image struct {
	Name    string
	Content io.ReaderAt
	Size    int64
}

type progress struct {
	image      int
	offset     int64 // in that image: the packets before it have been copied
	kept       int64 // bytes of packets
	unreadable int64 // bytes
}

// A Salvage is the work on some images.
type Salvage struct {
	work     *workdir.Dir
	images   []Image
	progress progress
	lost     []int64 // the unreadable bytes that this run has met in each image

	file *os.File
	out  *bufio.Writer
}

// New returns a Salvage that keeps its files in work. That must always be used for the same images.
func New(work *workdir.Dir, images []Image) *Salvage {
	return &Salvage{work: work, images: images, lost: make([]int64, len(images))}
}

// Packets is the path, on this machine, of the file that Collect fills.
func (s *Salvage) Packets() string { return filepath.Join(s.work.Location(), packetsFile) }

// Kept counts the bytes of the packets that were found.
func (s *Salvage) Kept() int64 { return s.progress.kept }

// Unreadable counts the bytes in bad sectors.
func (s *Salvage) Unreadable() int64 { return s.progress.unreadable }

// Warnings has a line for each image with bad sectors.
func (s *Salvage) Warnings() (warnings []string) {
	earlier := s.progress.unreadable
	for i, lost := range s.lost {
		if lost > 0 {
			warnings = append(warnings, fmt.Sprintf("%d bytes of %q could not be read", lost, s.images[i].Name))
		}
		earlier -= lost
	}
	if earlier > 0 {
		warnings = append(warnings, fmt.Sprintf("%d bytes could not be read before the interruption", earlier))
	}
	return warnings
}

// MostKept is what Kept would come to if all that is still to be read were packets.
func (s *Salvage) MostKept() int64 {
	left := -s.progress.offset
	for _, image := range s.images[min(s.progress.image, len(s.images)):] {
		left += image.Size
	}
	return s.progress.kept + max(left, 0)
}

// Collect reads what is left of the images.
func (s *Salvage) Collect(ctx context.Context) (err error) {
	s.file, err = s.work.Top().OpenFile(s.work.File(packetsFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.file.Close()) }()
	s.out = bufio.NewWriterSize(s.file, writeBuffer)

	s.progress = s.recorded()
	if err := s.file.Truncate(s.progress.kept); err != nil {
		return err
	}
	// Windows would not truncate a file that was opened for appending.
	if _, err := s.file.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	for s.progress.image < len(s.images) {
		if err := s.scan(ctx, s.images[s.progress.image]); err != nil {
			return err
		}
		s.progress.image++
		s.progress.offset = 0
	}
	return s.record()
}

// recorded returns the progress of an earlier run. Without a sound record, all starts again.
func (s *Salvage) recorded() progress {
	text, _ := s.work.Top().ReadFile(s.work.File(progressFile))
	var p progress
	_, err := fmt.Sscanf(string(text), progressFormat, &p.image, &p.offset, &p.kept, &p.unreadable)
	if err != nil || min(int64(p.image), p.offset, p.kept, p.unreadable) < 0 {
		return progress{}
	}
	return p
}

// record syncs the packets, and only then the progress that claims them.
func (s *Salvage) record() error {
	if err := s.out.Flush(); err != nil {
		return err
	}
	if err := s.file.Sync(); err != nil {
		return err
	}
	return s.work.Top().Replace(s.work.File(progressFile), func(w io.Writer) error {
		p := s.progress
		_, err := fmt.Fprintf(w, progressFormat, p.image, p.offset, p.kept, p.unreadable)
		return err
	})
}

// scan copies the packets of one image, from the offset that progress has.
func (s *Salvage) scan(ctx context.Context, image Image) error {
	r := &imageReader{ctx: ctx, salvage: s, image: image}
	r.start = s.progress.offset
	r.position = r.start
	r.recordedAt = r.start
	r.scanner = packetio.NewScanner(r)
	for r.scanner.Scan() && r.err == nil {
		n, err := s.out.Write(r.scanner.Packet().Bytes())
		s.progress.kept += int64(n)
		if err != nil {
			return err
		}
	}
	return r.err
}

// An imageReader feeds a scanner. Progress is recorded between its reads, and not
// between packets, because most of an image may have none.
type imageReader struct {
	ctx     context.Context
	salvage *Salvage
	image   Image
	scanner *packetio.Scanner

	start      int64 // what the scanner counts as offset 0
	position   int64 // of the next read
	recordedAt int64
	err        error
}

func (r *imageReader) Read(p []byte) (int, error) {
	r.err = r.checkpoint()
	if r.err != nil {
		return 0, r.err
	}
	p = p[:min(int64(len(p)), r.image.Size-r.position)]
	if len(p) == 0 {
		return 0, io.EOF
	}
	loss := sector.Read(r.image.Content, p, r.position)
	r.salvage.progress.unreadable += loss.Bytes
	r.salvage.lost[r.salvage.progress.image] += loss.Bytes
	r.position += int64(len(p))
	return len(p), nil
}

// checkpoint records the progress after each step, and when the work must stop.
func (r *imageReader) checkpoint() error {
	scanned := r.start + r.scanner.Offset()
	r.salvage.progress.offset = scanned
	if r.ctx.Err() == nil && scanned-r.recordedAt < progressStep {
		return nil
	}
	r.recordedAt = scanned
	if err := r.salvage.record(); err != nil {
		return err
	}
	return r.ctx.Err()
}
