package zipgap

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"
)

// FuzzZIP reads the end records of any bytes. What is accepted must cover the file.
func FuzzZIP(f *testing.F) {
	var seed bytes.Buffer
	w := zip.NewWriter(&seed)
	if err := errors.Join(w.AddFS(fstest.MapFS{"a": {Data: []byte("a")}}), w.SetComment("a comment"), w.Close()); err != nil {
		f.Fatal(err)
	}
	f.Add(seed.Bytes())
	f.Add(append(seed.Bytes(), "PK\x05\x06"...))
	name := filepath.Join(f.TempDir(), "a.zip")
	f.Fuzz(func(t *testing.T, content []byte) {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
		z, err := Open(name)
		if err != nil {
			return
		}
		defer z.Close()
		if !bytes.Equal(z.trailer, content[z.entriesSize:]) {
			t.Errorf("the trailer has %d bytes from %d, of %d", len(z.trailer), z.entriesSize, len(content))
		}
		if z.Drop(z.entriesSize/2, 1) == nil {
			entries, err := io.ReadAll(z.Entries())
			if want := slices.Concat(content[:z.entriesSize/2], content[z.entriesSize/2+1:z.entriesSize]); !bytes.Equal(entries, want) {
				t.Errorf("the entries have %d bytes, want %d: %v", len(entries), len(want), err)
			}
		}
		_ = z.Widen(1000)
	})
}
