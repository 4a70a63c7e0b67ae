package volume

import (
	"context"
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

// WriteFile writes the file that has a number in the list, from the set's index and a payload.
func (m *Manifest) WriteFile(ctx context.Context, w io.Writer, number int, x *Index, payload Payload) error {
	file := File{Number: number, Payload: payload}
	isData := func(f body.ListedFile) bool { return f.Matrix == packetio.Ref{} }
	for _, other := range m.Files[1:] {
		if number == 0 || isData(other) == isData(m.Files[number]) {
			file.Volumes++
		}
	}
	return m.Write(w, number, func(w io.Writer) error { return x.Write(ctx, w, file) })
}

// Write is like WriteFile for any content.
func (m *Manifest) Write(w io.Writer, number int, content func(io.Writer) error) error {
	counted := &countingWriter{to: w}
	if err := content(counted); err != nil {
		return err
	}
	files := m.Files
	if number > 0 && len(files) > mostListed {
		following := files[number:min(number+mostListed, len(files))]
		files = slices.Concat(following, files[:mostListed-len(following)])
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
