package safefs

import (
	"bufio"
	"errors"
	"io"
	"os"
	"syscall"
)

// writeBuffer is large enough that system calls cost little beside the copying.
const writeBuffer = 256 << 10

// WriteNew writes a new file under its name, and removes it again if that fails.
// The file is on its way to the disk, and still open for [SyncAndClose].
func (d Dir) WriteNew(name string, write func(*os.File) error) (*os.File, error) {
	// O_NONBLOCK means nothing to a file, and spares package os four system calls.
	f, err := d.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, 0o666)
	if err != nil {
		return nil, err
	}
	if err := write(f); err != nil {
		return nil, errors.Join(err, f.Close(), d.Remove(name))
	}
	StartWriting(f)
	return f, nil
}

// Replace writes a file beside name, syncs it, and renames it to name. The name
// is durable once its directory is synced.
func (d Dir) Replace(name string, write func(io.Writer) error) error {
	return d.writeWhole(name, buffered(write), d.renameOver)
}

// Publish is like [Dir.Replace], but replaces nothing. If the name is taken, the
// error wraps fs.ErrExist.
func (d Dir) Publish(name string, write func(io.Writer) error) error {
	return d.writeWhole(name, buffered(write), d.renameNew)
}

// A filler gives a temporary file its content and attributes.
type filler func(f *os.File, temp string) error

// A renamer is a way to give a temporary file its name.
type renamer func(temp, name string) error

func buffered(write func(io.Writer) error) filler {
	return func(f *os.File, _ string) error {
		w := bufio.NewWriterSize(f, writeBuffer)
		if err := write(w); err != nil {
			return err
		}
		return w.Flush()
	}
}

func (d Dir) writeWhole(name string, fill filler, rename renamer) error {
	f, temp, err := d.createLocked(name)
	if err != nil {
		return err
	}
	err = fill(f, temp)
	if err == nil {
		err = f.Sync()
	}
	if renamesOpenFiles {
		defer func() { _ = f.Close() }() // it is synced, or is removed
	} else {
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		return errors.Join(err, d.Remove(temp))
	}
	return d.renameOrRemove(temp, name, rename)
}

// ReplaceLink makes name a symbolic link in one step.
func (d Dir) ReplaceLink(target, name string) error { return d.writeLink(target, name, d.renameOver) }

func (d Dir) writeLink(target, name string, rename renamer) error {
	temp := tempBeside(name)
	if err := d.Symlink(target, temp); err != nil {
		return err
	}
	return d.renameOrRemove(temp, name, rename)
}

// ReplaceHardLink makes name another name of a file, in one step.
func (d Dir) ReplaceHardLink(file, name string) error {
	temp := tempBeside(name)
	if err := d.Link(file, temp); err != nil {
		return err
	}
	return d.renameOrRemove(temp, name, d.renameOver)
}

func (d Dir) renameOrRemove(temp, name string, rename renamer) error {
	if err := rename(temp, name); err != nil {
		return errors.Join(err, d.Remove(temp))
	}
	return nil
}
