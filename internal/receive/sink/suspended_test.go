package sink

import (
	"bytes"
	"testing"
)

func FuzzProgress(f *testing.F) {
	f.Add([]byte(`{"version":1,"label":"c3RkaW4=","next":2,"bytes":2000,"reported":true}`))
	f.Add([]byte(`{"version":2}`))
	f.Add([]byte(`{"version":1,"bytes":-1}`))
	f.Fuzz(func(t *testing.T, content []byte) {
		p, err := parseProgress(bytes.NewReader(content))
		if err == nil && (p.Version != progressVersion || p.Bytes < 0 || len(p.Label) > maxProgress) {
			t.Errorf("%+v passed", p)
		}
	})
}
