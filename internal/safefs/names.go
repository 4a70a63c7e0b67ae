package safefs

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"unicode/utf16"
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

// CheckStorable is [CheckName] for a file that is to be made. It also fails for the
// names that Windows refuses without saying why.
func CheckStorable(name string) error {
	if err := CheckName(name); err != nil || runtime.GOOS != "windows" {
		return err
	}
	const longest = 255
	if len(utf16.Encode([]rune(name))) > longest {
		return syscall.ENAMETOOLONG
	}
	for _, r := range name {
		if r < ' ' || strings.ContainsRune(`"*<>?|`, r) {
			return fmt.Errorf("this system allows no %q in a name", r)
		}
	}
	return nil
}
