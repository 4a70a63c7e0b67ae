package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/receive"
	"github.com/par3cast/par3cast/internal/receive/deliver"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/signing"
)

// A store is where one call of Receive puts what it gets.
type store struct {
	output  sink.Output
	staging string // a directory, or nothing if all is collected in memory
	// overflow, if set, makes one for what does not fit the memory.
	overflow func() (string, error)
	// close takes the call's result, and may add to it.
	close func(error) error
}

func (r *Receiver) openStore(history *signing.History, unpacked *scratch.Allowance, emit report.Emitter) (store, error) {
	switch {
	case r.Image != "":
		return openImageStore(r.Image)
	case r.OnFile != nil:
		onFile := func(f sink.IncomingFile) error { return r.OnFile(IncomingFile(f)) }
		return storeInMemory(sink.NewHandler(onFile, r.include(), unpacked, emit)), nil
	case !r.hasPlaceForFiles():
		return storeInMemory(nil), nil
	}
	staging, removeIfTemporary, err := r.prepareDirectories()
	release := func(result error) error {
		removeIfTemporary()
		return result
	}
	return store{output: r.output(history, emit), staging: staging, close: release}, err
}

// storeInMemory makes a temporary directory only when a transfer needs one.
func storeInMemory(output sink.Output) store {
	var (
		mu  sync.Mutex
		dir string
	)
	overflow := func() (_ string, err error) {
		mu.Lock()
		defer mu.Unlock()
		if dir == "" {
			dir, err = scratch.Mkdir("par3cast-")
		}
		return dir, err
	}
	release := func(result error) error {
		_ = os.RemoveAll(dir) // what it held was only on its way
		return result
	}
	return store{output: output, overflow: overflow, close: release}
}

func (r *Receiver) checkTarget(at Endpoint) error {
	read, _ := os.Stat(at.link.File) // what is not there is no other file
	written, _ := os.Stat(r.Image)
	if os.SameFile(read, written) {
		return fmt.Errorf("%q is both the input and the target", r.Image)
	}
	return nil
}

func openImageStore(name string) (store, error) {
	target, err := image.OpenTarget(name)
	if err != nil {
		return store{}, err
	}
	copying := image.NewCopy(target)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { copying.Run(ctx) })
	release := func(result error) error {
		stop()
		running.Wait()
		if closing := target.Close(); closing != nil {
			result = errors.Join(result, closing)
		}
		if result != nil && copying.IsPartlyWritten() {
			return fmt.Errorf("%w; %w", result, &image.PartlyWrittenError{Target: name})
		}
		return result
	}
	return store{output: sink.Image{Copy: copying}, close: release}, nil
}

// prepareDirectories finds out at once if one cannot be written, and returns the one to stage in.
func (r *Receiver) prepareDirectories() (staging string, removeIfTemporary func(), err error) {
	for _, name := range []string{r.Out, r.Save} {
		if name == "" {
			continue
		}
		dir, err := safefs.OpenWritable(name)
		if err != nil {
			return "", nil, err
		}
		_ = dir.Close() // nothing was written through it
	}
	if lasting := cmp.Or(r.Out, r.Save); lasting != "" {
		return lasting, func() {}, nil
	}
	staging, err = scratch.Mkdir("par3cast-")
	return staging, func() { _ = os.RemoveAll(staging) }, err // what it held was only on its way
}

// output chooses the sink.
func (r *Receiver) output(history *signing.History, emit report.Emitter) sink.Output {
	switch {
	case r.Writer != nil:
		return sink.NewWriter(r.Writer, receive.WriterPatience)
	case r.Out != "":
		return r.directory(history, emit)
	}
	return sink.None{}
}

func (r *Receiver) directory(history *signing.History, emit report.Emitter) sink.Directory {
	return sink.Directory{
		Name:        r.Out,
		Existing:    place.Policy(r.Existing),
		UnsafeLinks: r.UnsafeLinks,
		History:     history,
		Late:        sink.NewLateFiles(),
		Emit:        emit,
		Include:     r.include(),
		Catalogue:   sink.NewCatalogue(),
	}
}

func (r *Receiver) include() glob.Set {
	set, _ := glob.Compile(r.Include) // check has seen them
	return set
}

func (r *Receiver) mirrors(history *signing.History, emit report.Emitter) *sink.Mirrors {
	if !r.Mirror {
		return nil
	}
	return &sink.Mirrors{Directory: r.directory(history, emit)}
}

func (r *Receiver) saver(budget receive.Budget, history *signing.History, emit report.Emitter) deliver.Saver {
	return deliver.Saver{
		Dir:      r.Save,
		WithData: r.SaveData || r.Out == "",
		Existing: place.Policy(r.Existing),
		Budget:   codec.Budget{Memory: budget.Solving},
		History:  history,
		Emit:     emit,
	}
}
