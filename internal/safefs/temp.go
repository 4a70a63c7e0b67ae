package safefs

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"time"
)

// A temporary name is tempPrefix and tempLetters random letters of base 32.
const (
	tempPrefix  = Staging + "-"
	tempLetters = 12
)

var tempName = regexp.MustCompile(`^` + regexp.QuoteMeta(tempPrefix) + `[A-Z2-7]{12}$`)

// renamesOpenFiles says that a temporary file can keep its lock until it has its name.
const renamesOpenFiles = runtime.GOOS != "windows"

// beingNamed is how long a file that cannot keep its lock may take to get its name.
const beingNamed = 2 * time.Second

// abandonedAfter is how long a temporary file must lie unchanged where no lock can speak for it.
const abandonedAfter = 24 * time.Hour

// tempBeside returns an unused name in the directory of name.
func tempBeside(name string) string {
	return path.Join(path.Dir(name), tempPrefix+rand.Text()[:tempLetters])
}

// createLocked makes a temporary file beside name that does not look abandoned.
// Until it has its lock it does, and another process may take it away.
func (d Dir) createLocked(name string) (*os.File, string, error) {
	for {
		temp := tempBeside(name)
		f, err := d.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return nil, "", err
		}
		err = Lock(f)
		if err != nil && !errors.Is(err, ErrLocked) {
			return nil, "", errors.Join(err, f.Close(), d.Remove(temp))
		}
		if err == nil {
			if _, err := d.Lstat(temp); !errors.Is(err, fs.ErrNotExist) {
				return f, temp, nil
			}
		}
		_ = f.Close() // nothing was written
	}
}

// manyNames is the size of a directory whose listing takes about a millisecond.
const manyNames = 2048

// searched has the names of the large directories that this process has searched
// for abandoned files. Once is enough for those.
var searched sync.Map

// removeAbandoned removes the temporary files that a killed process left at the
// top. Whatever fails, the next process tries again.
func (d Dir) removeAbandoned() {
	if _, done := searched.Load(d.Name()); done {
		return
	}
	names, total, _ := d.namesWithPrefix(tempPrefix)
	if total >= manyNames {
		searched.Store(d.Name(), true)
	}
	for _, name := range names {
		if tempName.MatchString(name) {
			_ = d.removeIfAbandoned(name)
		}
	}
}

func (d Dir) removeIfAbandoned(name string) error {
	info, err := d.Lstat(name)
	if err != nil || !info.IsDir() && !info.Mode().IsRegular() {
		return err
	}
	age := time.Since(info.ModTime())
	if renamesOpenFiles {
		return d.withFile(name, func(f *os.File) error {
			if err := checkAbandoned(f, age); err != nil {
				return err
			}
			return d.Remove(name)
		})
	}
	if age <= beingNamed {
		return nil
	}
	if info.IsDir() { // it cannot be locked here
		return d.Remove(name)
	}
	if err := d.withFile(name, func(f *os.File) error { return checkAbandoned(f, age) }); err != nil {
		return err
	}
	return d.Remove(name)
}

// checkAbandoned fails unless a temporary file is known to have no writer.
func checkAbandoned(f *os.File, age time.Duration) error {
	err := lock(f, shared)
	if errors.Is(err, errNoLocks) && age > abandonedAfter {
		return nil
	}
	return err
}

// NamesWithPrefix returns the names at the top that start with prefix, in no
// order. It reads the whole directory, but looks at no file.
func (d Dir) NamesWithPrefix(prefix string) ([]string, error) {
	names, _, err := d.namesWithPrefix(prefix)
	return names, err
}

func (d Dir) namesWithPrefix(prefix string) (matches []string, total int, err error) {
	f, err := d.Open(".")
	if err != nil {
		return nil, 0, err
	}
	defer f.Close()
	for {
		names, err := f.Readdirnames(manyNames)
		if errors.Is(err, io.EOF) {
			return matches, total, nil
		}
		if err != nil {
			return matches, total, err
		}
		total += len(names)
		for _, name := range names {
			if strings.HasPrefix(name, prefix) {
				matches = append(matches, name)
			}
		}
	}
}
