package volume

import (
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// mostListed bounds a volume's manifest, so that a set of many volumes does not grow
// with their square.
const mostListed = 32

// A Manifest lists the files of a set, the index file first.
type Manifest struct {
	Dialect packetio.Dialect
	Set     packetio.SetID
	Files   []body.ListedFile
}

// NewManifest lists only the index file.
func NewManifest(d packetio.Dialect, set packetio.SetID) *Manifest {
	return &Manifest{Dialect: d, Set: set, Files: []body.ListedFile{{HasManifest: true}}}
}

// Add lists new volumes. The matrix is zero for those with data.
func (m *Manifest) Add(matrix packetio.Ref, volumes ...Volume) {
	for _, v := range volumes {
		m.Files = append(m.Files, body.ListedFile{
			Suffix:      Suffix(v.Name),
			Matrix:      matrix,
			First:       uint64(v.First),
			Count:       uint64(v.Count),
			HasManifest: true,
		})
	}
}

// Write writes the file that has a number in the list: its content, and then the manifest.
func (m *Manifest) Write(w io.Writer, number int, content func(io.Writer) error) error {
	counted := &countingWriter{to: w}
	if err := content(counted); err != nil {
		return err
	}
	files := m.Files
	if number > 0 && len(files) > mostListed {
		files = slices.Concat(files[number:], files[:number])[:mostListed]
	}
	manifest := body.Manifest{Offset: counted.bytes, Files: files}
	_, err := w.Write(m.Dialect.Append(nil, m.Set, body.TypeManifest, manifest.Encode()))
	return err
}

type countingWriter struct {
	to    io.Writer
	bytes uint64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.to.Write(p)
	w.bytes += uint64(n)
	return n, err
}
