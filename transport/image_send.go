package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/send/imaging"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/source"
)

// groupsAhead is how many groups of extents may be packed before their turn.
const groupsAhead = 6

// forImage returns the Sender with the defaults of an image.
func (s *Sender) forImage(path string) *Sender {
	sender := *s
	sender.Compress = true
	sender.RecordFiles = false
	sender.Rounds = cmp.Or(s.Rounds, 1)
	sender.Name = cmp.Or(s.Name, filepath.Base(path))
	// An outage would cost each of the many transfers its length, and the next round mends it for less.
	if sender.Rounds != 1 && s.Confirm == 0 {
		goal := *cmp.Or(s.Protection.goal, &plan.Goal{Loss: plan.DefaultLoss, Outage: AutoOutage})
		goal.Outage = max(goal.Outage, 0)
		sender.Protection = Protection{&goal}
	}
	return &sender
}

func (s *Sender) openImage(path string, emit report.Emitter, to []Endpoint) (*image.Source, error) {
	if err := invalid(s.checkSeries()); err != nil {
		return nil, err
	}
	isImage := func(destination string) bool {
		read, _ := os.Stat(path) // what is not there is no other file
		written, _ := os.Stat(destination)
		return os.SameFile(read, written)
	}
	if err := checkNotOverwritten(isImage, to); err != nil {
		return nil, err
	}
	from, err := image.OpenSource(path)
	if err == nil && from.IsInUse() {
		emit(report.Warning{Message: fmt.Sprintf("%q is mounted or in use: if it changes, the send will fail", path)})
	}
	return from, err
}

func (s *Sender) sendImage(ctx context.Context, world surroundings, emit report.Emitter, path string, to []Endpoint) error {
	s = s.forImage(path)
	from, err := s.openImage(path, emit, to)
	if err != nil {
		return err
	}
	defer from.Close()
	mode := sendMode{budget: s.seriesBudget(send.FolderBudget), isSeries: true, isEndless: s.Rounds == Endless, repeats: body.Image}
	run, err := s.open(ctx, world, mode, emit, to)
	if err != nil {
		return err
	}

	var destinations []imaging.Destination
	for _, e := range to {
		counts := s.asks(e) && !e.link.Traits().ControlsCongestion
		destinations = append(destinations, imaging.Destination{Name: e.String(), Asks: s.asks(e), Counts: counts})
	}
	transfers := imaging.New(from, destinations, imaging.Options{
		Label:    s.Name,
		Rounds:   s.Rounds,
		Confirm:  s.Confirm,
		Patience: s.patience(),
		Memory:   mode.budget.Content,
		Emit:     emit,
	})
	defer transfers.Close()
	packed := series.NewPacked(transfers, len(to), s.packingMemory())
	defer packed.Close()
	packed.Ahead = int(min(max(mode.budget.Content/int64(len(to))/image.GroupBytes, 1), groupsAhead))
	return series.Run(ctx, packed, run.Series(s.Name, body.NoPiece), series.Options{Emit: emit})
}

// planImage compresses the whole image, and adds up the plans of its transfers.
func (s *Sender) planImage(ctx context.Context, emit report.Emitter, path string, to Endpoint) (report.Plan, error) {
	s = s.forImage(path)
	from, err := s.openImage(path, emit, []Endpoint{to})
	if err != nil {
		return report.Plan{}, err
	}
	defer from.Close()
	if err := from.Survey(ctx, s.memory()); err != nil {
		return report.Plan{}, err
	}
	run, err := s.open(ctx, realSurroundings(), sendMode{repeats: body.Image}, emit, []Endpoint{to})
	if err != nil {
		return report.Plan{}, err
	}

	var total report.Plan
	rounds := int64(max(s.Rounds, 1))
	add := func(files *source.Files) error {
		packed, err := bundle.Pack(ctx, files, s.packingMemory())
		if err != nil {
			return err
		}
		defer packed.Discard()
		part, err := run.Plan(packed.Files)
		if !total.Image {
			total = imaging.Describe(part, from, s.Rounds)
		}
		total.Blocks += part.Blocks
		total.RecoveryBlocks += rounds * part.RecoveryBlocks
		total.Datagrams += rounds * part.Datagrams
		total.WireBytes += rounds * part.WireBytes
		return err
	}
	err = add(from.ListFile())
	if err == nil {
		err = imaging.Groups(from, func(extents []int) error { return add(from.Files(extents)) })
	}
	total.Duration = time.Duration(float64(total.WireBytes) * 8 / s.goal(to).Rate * float64(time.Second))
	return total, errors.Join(err, run.Close())
}
