//go:build !linux

package safefs

import (
	"errors"
	"os"
	"time"
)

// Discard would give the disk space of a range back. Here it keeps it.
func Discard(*os.File, int64, int64) error { return errors.ErrUnsupported }

func (*Cursor) renameExclusively(string, *Cursor, string) error { return errors.ErrUnsupported }
func (*Cursor) chmod(string, os.FileMode) error                 { return errors.ErrUnsupported }
func (*Cursor) setModTime(string, time.Time) error              { return errors.ErrUnsupported }

// StartWriting would have the system begin to write a file to its disk.
func StartWriting(*os.File) {}
