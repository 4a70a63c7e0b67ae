package sink

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/workdir"
)

const (
	progressName    = "progress"
	progressVersion = 1
	maxProgress     = 4 << 10 // bytes; the label is most of it
)

// pipeProgress says how much of a pipe is in its output, which is synced first.
// The file itself is not: after a power cut it may say too little.
type pipeProgress struct {
	Version  int    `json:"version"`
	Label    []byte `json:"label"`
	Next     uint64 `json:"next"`
	Bytes    int64  `json:"bytes"`
	Reported bool   `json:"reported"`
	Signer   string `json:"signer,omitempty"` // of every piece so far
}

func (p pipeProgress) write(work *workdir.Dir) error {
	p.Version = progressVersion
	encoded, err := json.Marshal(p)
	if err != nil {
		return err
	}
	name := work.File(progressName)
	if err := work.Top().WriteFile(name+".next", encoded, 0o600); err != nil {
		return err
	}
	return work.Top().Rename(name+".next", name)
}

func readProgress(dir safefs.Dir, name string) (pipeProgress, error) {
	f, err := dir.Open(name)
	if err != nil {
		return pipeProgress{}, err
	}
	defer f.Close()
	return parseProgress(f)
}

func parseProgress(r io.Reader) (pipeProgress, error) {
	var p pipeProgress
	if err := json.NewDecoder(io.LimitReader(r, maxProgress)).Decode(&p); err != nil {
		return pipeProgress{}, err
	}
	if p.Version != progressVersion || p.Bytes < 0 {
		return pipeProgress{}, errors.New("the progress of the pipe is damaged, or from a later par3cast")
	}
	return p, nil
}

func markReported(work *workdir.Dir) error {
	p, err := readProgress(work.Top(), work.File(progressName))
	if err != nil {
		return err
	}
	p.Reported = true
	return p.write(work)
}

func removeProgress(work *workdir.Dir) error {
	if err := work.Top().Remove(work.File(progressName)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Suspended implements Keeper. It leaves alone a pipe that has ended, one that
// another process has, and one that it cannot make sense of.
func (d Directory) Suspended(isWanted func(label string) bool, patience time.Duration) []Suspended {
	dir, err := safefs.Open(d.Name)
	if err != nil {
		return nil
	}
	defer dir.Close()
	deadline := time.Now().Add(patience)
	var all []Suspended
	for _, name := range workdir.List(dir) {
		id, isPipe := strings.CutPrefix(name, staging.PipePrefix)
		run, err := strconv.ParseUint(id, 16, 64)
		if !isPipe || err != nil || name != workName(run) {
			continue
		}
		progress, err := readProgress(dir, path.Join(safefs.Staging, name, progressName))
		if err != nil || !isWanted(string(progress.Label)) {
			continue
		}
		s, err := d.takeUp(run, time.Until(deadline))
		if err == nil {
			all = append(all, s)
		}
	}
	return all
}

func (d Directory) takeUp(run uint64, patience time.Duration) (Suspended, error) {
	open, err := openWork(d.Name, run, patience)
	if err != nil {
		return Suspended{}, err
	}
	p := &pipeFile{directory: d, run: run, open: open}
	if err := p.reopen(); err != nil {
		return Suspended{}, errors.Join(err, open.release((*workdir.Dir).Close))
	}
	return Suspended{
		Stream:   p,
		Run:      run,
		Next:     p.progress.Next,
		Label:    string(p.progress.Label),
		Bytes:    p.progress.Bytes,
		Signer:   p.progress.Signer,
		Reported: p.progress.Reported,
		Finished: p.isNamed,
	}, nil
}

func (p *pipeFile) reopen() error {
	var err error
	p.progress, err = readProgress(p.open.work.Top(), p.open.work.File(progressName))
	if err != nil {
		return err
	}
	err = p.open.openOutput(0)
	if errors.Is(err, fs.ErrNotExist) {
		p.isNamed = true
		return nil
	}
	if err != nil {
		return err
	}
	info, err := p.open.output.Stat()
	if err == nil && info.Size() < p.progress.Bytes {
		return errors.New("the output of the pipe has been cut")
	}
	return err
}
