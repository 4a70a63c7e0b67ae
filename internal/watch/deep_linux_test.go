package watch

import (
	"os"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

func TestFileBeyondPathMaxIsSentAndDisposedOf(t *testing.T) {
	parent := strings.Repeat(strings.Repeat("n", 200)+"/", 60)
	name := parent + "file"
	for _, o := range []Options{{Delete: true}, {MoveTo: t.TempDir()}} {
		o.Dir = t.TempDir()
		s := open(t, o)
		dir, err := safefs.Open(o.Dir)
		s.must(err, dir.MkdirAll(parent, 0o700))
		writer, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
		s.must(err)
		s.expect() // it is still being written
		var inProc writers
		inProc.readProc()
		if len(inProc.unnamed) == 0 {
			t.Error("/proc shows no writer with a long path")
		}
		_, err = writer.WriteString("text")
		s.must(err, writer.Close())

		files := s.expect(name)
		gathered := source.Gather(s.Dir, files, 0, func(_ source.Known, err error) { t.Error(err) })
		if entries, bytes := gathered.Totals(); entries != 61 || bytes != 4 {
			t.Errorf("gathered %d entries and %d bytes", entries, bytes)
		}
		s.Sent(0, files)
		if stays, err := dir.Has(name); stays || err != nil {
			t.Errorf("the file stays: %v", err)
		}
		s.must(dir.Close())
		if o.MoveTo != "" {
			moved, err := safefs.Open(o.MoveTo)
			s.must(err)
			_, err = moved.Stat(name)
			s.must(err, moved.Close())
		}
	}
}
