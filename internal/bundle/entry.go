package bundle

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
)

// An Entry is a file, directory or symbolic link. Entries can be compared with ==.
type Entry struct {
	Path    string // from the top, with slashes
	Kind    inputset.Kind
	Mode    uint16    // or body.NoMode
	ModTime time.Time // in UTC; zero for none

	Size   int64 // of a file, like the digest
	Digest fingerprint.Digest
	Target string // of a link
}

// EntryOf describes an entry of a tree, but for its digest.
func EntryOf(tree *inputset.Tree, i int) Entry {
	e := &tree.Entries[i]
	return Entry{
		Path:    tree.Path(i),
		Kind:    e.Kind,
		Mode:    e.Mode,
		ModTime: timeOf(e.ModTime.Unix(), int64(e.ModTime.Nanosecond())),
		Size:    e.Size,
		Target:  e.Target,
	}
}

func timeOf(seconds, nanoseconds int64) time.Time { return time.Unix(seconds, nanoseconds).UTC() }

// Attributes returns the mode and the time.
func (e *Entry) Attributes() body.Attributes {
	return body.Attributes{Mode: e.Mode, ModTime: e.ModTime}
}

// IsFile reports whether it is a regular file.
func (e *Entry) IsFile() bool { return e.Kind == inputset.File }

// IsDir reports whether it is a directory.
func (e *Entry) IsDir() bool { return e.Kind == inputset.Directory }

// ComparePaths orders paths as a tree has them: each directory just before its content.
func ComparePaths(a, b string) int {
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == b[i]:
		case a[i] == '/':
			return -1
		case b[i] == '/':
			return 1
		default:
			return cmp.Compare(a[i], b[i])
		}
	}
	return cmp.Compare(len(a), len(b))
}

// Parent returns the directory that holds a path, which is "." at the top.
func Parent(path string) string {
	if slash := strings.LastIndexByte(path, '/'); slash >= 0 {
		return path[:slash]
	}
	return "."
}

// IsBelow reports whether a path lies in a directory, at any depth.
func IsBelow(path, dir string) bool {
	return len(path) > len(dir) && path[len(dir)] == '/' && strings.HasPrefix(path, dir)
}

// checkPath fails for a path that could lead anywhere but down from the top.
func checkPath(path string) error {
	var depth int
	for name := range strings.SplitSeq(path, "/") {
		depth++
		if name == "" || name == "." || name == ".." || strings.ContainsRune(name, 0) {
			return fmt.Errorf("%.300q is not a path within a tree", path)
		}
	}
	if depth > inputset.MaxDepth {
		return fmt.Errorf("a path lies more than %d names deep", inputset.MaxDepth)
	}
	return nil
}

var errOrder = errors.New("its paths are not in order")

// CheckTree fails unless the entries are in order, and each lies in a directory that is among them.
func CheckTree(entries iter.Seq[*Entry]) error {
	var last string
	way := []string{"."} // the directories from the top down to the last entry
	for e := range entries {
		if ComparePaths(last, e.Path) >= 0 {
			return errOrder
		}
		last = e.Path
		parent := Parent(e.Path)
		for len(way) > 0 && way[len(way)-1] != parent {
			way = way[:len(way)-1]
		}
		if len(way) == 0 {
			return fmt.Errorf("%.300q lies in no directory of the tree", e.Path)
		}
		if e.IsDir() {
			way = append(way, e.Path)
		}
	}
	return nil
}
