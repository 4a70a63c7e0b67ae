package source

import (
	"encoding/binary"
	"io"
	"io/fs"
	"math/rand/v2"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
)

// A Part is a file that has no name on any disk.
type Part struct {
	Name    string
	Content *io.SectionReader
}

// OfParts returns files whose set's ID goes by their names, their sizes and a version.
func OfParts(parts []Part, version int64) *Files {
	f := &Files{Label: parts[0].Name, version: version}
	for _, p := range parts {
		f.entries = append(f.entries, inputset.Entry{Name: p.Name, Parent: inputset.Top, Size: p.Content.Size(), Attributes: body.NoAttributes})
		f.stamps = append(f.stamps, stamp{changed: version})
	}
	f.openFixed = func(entry int) (fs.File, error) {
		content := parts[entry].Content
		return keptFile{io.NewSectionReader(content, 0, content.Size())}, nil
	}
	return f
}

// Piece returns one file that is stored nowhere. Its set's ID goes by its name, its size
// and its version, not by its content.
func Piece(name string, content *io.SectionReader, version int64) *Files {
	return OfParts([]Part{{Name: name, Content: content}}, version)
}

// Unique returns one file that is another set each time.
func Unique(p Part) *Files { return OfParts([]Part{p}, 0) }

// Opened returns entries whose files cannot change, and have no set ID of their own.
func Opened(entries []inputset.Entry, open func(entry int) (fs.File, error)) *Files {
	return &Files{entries: entries, stamps: make([]stamp, len(entries)), openFixed: open}
}

// A Cargo is what a bundle stands for.
type Cargo struct {
	Kind body.Bundle
	Tree *inputset.Tree
	// Digests are by entry, and zero for the files that the bundle leaves out.
	Digests []fingerprint.Digest
}

// Totals counts the files that are not left out, and their bytes.
func (c *Cargo) Totals() (files, bytes int64) {
	for i, e := range c.Tree.Files() {
		if c.Digests[i] != (fingerprint.Digest{}) {
			files++
			bytes += e.Size
		}
	}
	return files, bytes
}

// PackedInto returns the files of a bundle of these. The version must follow from its content.
func (f *Files) PackedInto(parts []Part, version int64, cargo Cargo) *Files {
	packed := OfParts(parts, version^f.version) // the pieces of two pipes are never one set
	packed.Label = f.Label
	packed.Skipped = f.Skipped
	cargo.Tree = &inputset.Tree{Entries: f.entries}
	packed.Cargo = &cargo
	return packed
}

// MakeUp returns one file of the given size, with random content that is stored nowhere.
func MakeUp(size int64) *Files {
	f := Piece("file.bin", io.NewSectionReader(newNoise(), 0, size), 0)
	f.entries[0].Mode = 0o644
	return f
}

// noise repeats itself, after a prime number of bytes so that no blocks are alike.
type noise []byte

func newNoise() noise {
	const prime = 65537
	var n noise
	for len(n) < prime {
		n = binary.LittleEndian.AppendUint64(n, rand.Uint64())
	}
	return n[:prime]
}

func (n noise) ReadAt(p []byte, offset int64) (done int, _ error) {
	for done < len(p) {
		done += copy(p[done:], n[(offset+int64(done))%int64(len(n)):])
	}
	return done, nil
}
