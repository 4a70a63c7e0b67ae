package bundle

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
)

// IsBundle reports whether a transfer's files are those of a bundle. They have no time, which
// every file from a disk has. So the signature of an ordinary send never serves for a bundle.
func IsBundle(tree *inputset.Tree) bool {
	names := []string{FramesName, ManifestName}
	if len(tree.Entries) == 0 || len(tree.Entries) > len(names) {
		return false
	}
	for i, name := range names[len(names)-len(tree.Entries):] {
		e := &tree.Entries[i]
		if e.Name != name || e.Kind != inputset.File || e.Attributes != body.NoAttributes {
			return false
		}
	}
	return true
}

// An Opened bundle has arrived whole.
type Opened struct {
	*Manifest
	// Encoded is the manifest as it came.
	Encoded []byte
	Frames  io.Reader
}

// A MalformedError reports a bundle that can never be unpacked as it is.
type MalformedError struct{ Err error }

func (e MalformedError) Error() string { return e.Err.Error() }
func (e MalformedError) Unwrap() error { return e.Err }

// Open reads the manifest from the verified blocks of a transfer.
func Open(tree *inputset.Tree, blocks io.ReaderAt, l Limits) (*Opened, error) {
	if !IsBundle(tree) {
		return nil, MalformedError{errors.New("it was announced as a bundle, and is none")}
	}
	o := &Opened{Frames: strings.NewReader("")}
	if len(tree.Entries) > 1 {
		o.Frames = tree.Open(&tree.Entries[0], blocks)
	}
	manifest := &tree.Entries[len(tree.Entries)-1]
	if manifest.Size > l.Memory {
		return nil, MalformedError{&MemoryError{Needed: manifest.Size, Limit: l.Memory}}
	}
	o.Encoded = make([]byte, manifest.Size)
	if _, err := io.ReadFull(tree.Open(manifest, blocks), o.Encoded); err != nil {
		return nil, err
	}
	var err error
	if o.Manifest, err = Parse(o.Encoded, l); err != nil {
		return nil, MalformedError{fmt.Errorf("its manifest: %w", err)}
	}
	return o, nil
}
