package archive

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

func TestListHasEveryComment(t *testing.T) {
	dir := t.TempDir()
	data := filepath.Join(dir, "data")
	name := filepath.Join(dir, "set.par3")
	must(t, os.WriteFile(data, make([]byte, 1000), 0o600))
	creator := Creator{Comment: "first"}
	created, err := creator.Create(t.Context(), name, data)
	must(t, err)
	index, err := os.ReadFile(name)
	must(t, err)
	index = packetio.Standard.Append(index, created.Set, body.TypeComment, []byte("second"))
	must(t, os.WriteFile(name, index, 0o600))

	listings, err := List(t.Context(), name)
	must(t, err)
	if got := listings[0].Comment; got != "first\nsecond" {
		t.Errorf("the comment is %q", got)
	}
}
