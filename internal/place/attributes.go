package place

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	fatReadOnly = 1 // the flag among FAT's attributes
	writeBits   = 0o222
)

// SetAttributes gives a file that is in place the attributes that [Tree] would.
func SetAttributes(dir safefs.Dir, name string, a body.Attributes, o Options) {
	at := dir.Cursor()
	defer at.Close()
	p := &placer{Options: o, dir: dir}
	p.warnOfAttributes(name, p.apply(at, name, a))
}

// SetModeAndTime is like [SetAttributes] without options, and quicker for many files.
func SetModeAndTime(at *safefs.Cursor, name string, a body.Attributes) error {
	return new(placer).apply(at, name, a)
}

// apply sets a mode and time, and more if asked to.
func (p *placer) apply(at *safefs.Cursor, name string, a body.Attributes) error {
	var err error
	allowed := fs.ModePerm | fs.ModeSticky
	if p.Metadata {
		err = p.applyMetadata(name, a)
		if err == nil { // a set-ID bit is safe only with its owner
			allowed |= fs.ModeSetuid | fs.ModeSetgid
		}
		if a.FAT&fatReadOnly != 0 && a.Mode == body.NoMode {
			if info, err := p.dir.Lstat(name); err == nil {
				a.Mode = uint16(info.Mode().Perm()) &^ writeBits
			}
		}
	}
	if !a.ModTime.IsZero() {
		err = errors.Join(err, at.SetModTime(name, a.ModTime))
	}
	if a.Mode != body.NoMode { // last, since it may forbid the rest
		err = errors.Join(err, at.Chmod(name, a.FileMode()&allowed))
	}
	return err
}

func (p *placer) applyMetadata(name string, a body.Attributes) error {
	var xattrs []safefs.Xattr
	for name, value := range a.Xattrs.All() {
		xattrs = append(xattrs, safefs.Xattr{Name: name, Value: value})
	}
	ownerErr := p.dir.SetOwner(name, safefs.Owner(a.Owner))
	return errors.Join(ownerErr, p.dir.SetXattrs(name, xattrs))
}

// warnOfAttributes only warns. Some file systems keep no attributes, which is no
// reason to withhold a file.
func (p *placer) warnOfAttributes(name string, err error) {
	if err != nil {
		p.OnWarning(fmt.Sprintf("cannot set the attributes of %q: %v", name, err))
	}
}
