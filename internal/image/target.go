package image

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
)

// ErrInUse reports a target that something else relies on.
var ErrInUse = errors.New("it, or a part of it, is mounted or in use")

// A Target is a block device or a regular file that nothing else may use while it is open.
type Target struct {
	file *os.File
	size int64
	// A file that is empty may become as long as the image. One that we have made goes again if it stays empty.
	mayGrow, isNew bool
	cannotDiscard  bool
}

func checkKind(name string) error {
	info, err := os.Stat(name)
	if err != nil {
		return errors.Unwrap(err)
	}
	if !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeDevice {
		return errors.New("it is neither a block device nor a regular file")
	}
	return nil
}

// OpenTarget makes a file if nothing has the name. It writes nothing.
func OpenTarget(name string) (*Target, error) {
	t, err := openTarget(name)
	if err != nil {
		return nil, fmt.Errorf("cannot write an image onto %q: %w", name, err)
	}
	return t, nil
}

func openTarget(name string) (*Target, error) {
	t := new(Target)
	flags := os.O_RDWR | exclusively
	err := checkKind(name)
	if errors.Is(err, fs.ErrNotExist) && !isAmongDevices(name) {
		t.isNew = true
		flags = os.O_RDWR | os.O_CREATE | os.O_EXCL
	} else if err != nil {
		return nil, err
	}
	t.file, err = os.OpenFile(name, flags, 0o666)
	if isBusy(err) {
		return nil, ErrInUse
	}
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if err := t.claim(); err != nil {
		return nil, errors.Join(err, t.file.Close())
	}
	return t, nil
}

// isAmongDevices keeps a mistyped device from becoming a file.
func isAmongDevices(name string) bool {
	dir, _ := filepath.Abs(filepath.Dir(name)) // without it, no file can be made either
	isBelow := func(top string) bool { return strings.HasPrefix(dir+"/", top) }
	return isBelow("/dev/") && !isBelow("/dev/shm/")
}

func (t *Target) claim() error {
	// udev locks a device for a moment when that has been written to, as by a receiver that was killed.
	const tries, pause = 10, 100 * time.Millisecond
	err := safefs.Lock(t.file)
	for try := 1; errors.Is(err, safefs.ErrLocked) && try < tries; try++ {
		time.Sleep(pause)
		err = safefs.Lock(t.file)
	}
	if errors.Is(err, safefs.ErrLocked) {
		return ErrInUse
	}
	if err != nil {
		return err
	}
	info, err := t.file.Stat()
	if err != nil {
		return err
	}
	if err := checkFree(t.file, info); err != nil {
		return err
	}
	t.size, err = t.file.Seek(0, io.SeekEnd)
	t.mayGrow = info.Mode().IsRegular() && t.size == 0
	return err
}

// Close lets go of the target.
func (t *Target) Close() error {
	err := t.file.Close()
	if t.isNew && t.size == 0 {
		return errors.Join(err, os.Remove(t.file.Name()))
	}
	return err
}

// A SizeError reports a target that is too small.
type SizeError struct {
	Target     string
	Has, Needs int64
}

func (e *SizeError) Error() string {
	return fmt.Sprintf("the image has %s, which is %s more than %q has", units.Size(e.Needs), units.Size(e.Needs-e.Has), e.Target)
}

// fit makes sure that the target can hold an image.
func (t *Target) fit(size int64) error {
	switch {
	case size <= t.size:
		return nil
	case !t.mayGrow:
		return &SizeError{Target: t.file.Name(), Has: t.size, Needs: size}
	}
	if err := t.file.Truncate(size); err != nil {
		return err
	}
	t.size = size
	return nil
}

func (t *Target) read(p []byte, offset int64) error {
	_, err := t.file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("%q has become shorter", t.file.Name())
	}
	return err
}

// zero makes a range read as zeros. It may use the buffer, which is as long.
func (t *Target) zero(offset int64, buffer []byte) error {
	// Where this works, it is promised to leave zeros, and the target is read back in any case.
	if !t.cannotDiscard && safefs.Discard(t.file, offset, int64(len(buffer))) == nil {
		return nil
	}
	t.cannotDiscard = true
	clear(buffer)
	_, err := t.file.WriteAt(buffer, offset)
	return err
}

// settle makes all that was written durable, and has the next reads go to the disk.
func (t *Target) settle() error {
	if err := t.file.Sync(); err != nil {
		return err
	}
	dropCache(t.file)
	if !t.isNew {
		return nil
	}
	dir, err := safefs.Open(filepath.Dir(t.file.Name()))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync([]string{"."})
}
