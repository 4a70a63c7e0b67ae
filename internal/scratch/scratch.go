// Package scratch finds a place for temporary files that may be large.
//
// That is TMPDIR, or without it /var/tmp, since /tmp is often memory. Errors name the
// directory, and the variable that moves it.
package scratch

import (
	"fmt"
	"os"
	"runtime"
	"sync"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
)

const onDisk = "/var/tmp"

// canUseDisk is false in a container that has no such directory, or a read-only one.
var canUseDisk = sync.OnceValue(func() bool {
	probe, err := os.MkdirTemp(onDisk, "par3cast-")
	return err == nil && os.Remove(probe) == nil
})

// Dir returns the directory.
func Dir() string {
	if runtime.GOOS != "windows" && os.Getenv("TMPDIR") == "" && canUseDisk() {
		return onDisk
	}
	return os.TempDir()
}

// Create is os.CreateTemp in Dir.
func Create(pattern string) (*os.File, error) {
	f, err := os.CreateTemp(Dir(), pattern)
	return f, Explain(err)
}

// Mkdir is os.MkdirTemp in Dir.
func Mkdir(pattern string) (string, error) {
	name, err := os.MkdirTemp(Dir(), pattern)
	return name, Explain(err)
}

// Explain says how to choose another directory, after an error in this one. It leaves nil alone.
func Explain(err error) error {
	if err == nil {
		return nil
	}
	variable := "TMPDIR"
	if runtime.GOOS == "windows" {
		variable = "TMP"
	}
	return fmt.Errorf("%w; set %s to another directory than %q", err, variable, Dir())
}

// CheckRoom fails if Dir is missing, or is known to have less than so many bytes free.
func CheckRoom(bytes int64) error {
	probe, err := Mkdir("par3cast-")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(probe) }() // it is empty
	dir, err := safefs.OpenWritable(probe)
	if err != nil {
		return Explain(err)
	}
	defer dir.Close()
	if free := dir.Disk().Free; free < bytes {
		return Explain(fmt.Errorf("%s are needed, and %s are free", units.Size(bytes), units.Size(free)))
	}
	return nil
}
