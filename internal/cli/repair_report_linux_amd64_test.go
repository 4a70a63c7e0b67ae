package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

func TestTextsOfAMalformedSetAreShownEscaped(t *testing.T) {
	const d = packetio.Standard
	set := packetio.SetID{1}
	packets := d.Append(nil, set, body.TypeCreator, []byte("other\x1b[2J client"))
	packets = d.Append(packets, set, body.TypeComment, []byte("one\npar3recv: two"))
	packets = d.Append(packets, set, body.TypeStart, body.Start{BlockSize: 100}.Encode(d))
	packets = d.Append(packets, set, body.TypeRoot, []byte{1})
	work := t.TempDir()
	if err := os.WriteFile(filepath.Join(work, "s.par3"), packets, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, command := range []string{"verify", "repair"} {
		said, err := commandIn(work, "par3recv "+command+" s.par3").CombinedOutput()
		for _, want := range []string{`made by "other\x1b[2J client"`, `comment: "one\npar3recv: two"`, "malformed"} {
			if err == nil || !strings.Contains(string(said), want) {
				t.Errorf("%s gave %v, and did not say %s:\n%s", command, err, want, said)
			}
		}
	}
}
