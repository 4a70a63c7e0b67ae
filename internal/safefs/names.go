package safefs

import (
	"errors"
	"path/filepath"
	"strings"
)

// Staging is the directory, at the top of an output directory, that holds
// unfinished work. No set may write there.
const Staging = ".par3cast"

// IsReserved reports whether a name is Staging, on any file system.
func IsReserved(name string) bool { return strings.EqualFold(strings.TrimRight(name, ". "), Staging) }

// CheckName fails unless name is a single element of a path on this system.
func CheckName(name string) error {
	switch {
	case name == "" || name == "." || name == "..":
		return errors.New("it is not a file name")
	case strings.ContainsAny(name, "\x00/"+string(filepath.Separator)):
		return errors.New("its name holds a path separator or a NUL")
	case !filepath.IsLocal(name) || filepath.Separator == '\\' && strings.TrimRight(name, ". ") != name:
		return errors.New("this system reserves its name")
	}
	return nil
}
