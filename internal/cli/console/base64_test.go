package console

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

type namesEvent struct {
	Path    string   `json:"path"`
	Missing []string `json:"missing,omitempty"`
}

func (namesEvent) Kind() string { return "names" }

func TestNamesThatAreNotUTF8KeepTheirBytes(t *testing.T) {
	line := encode(namesEvent{Path: "caf\xe9", Missing: []string{"plain", "caf\xe8"}}, time.Time{})
	var got struct {
		Path    []byte   `json:"path_base64"`
		Missing [][]byte `json:"missing_base64"`
	}
	if err := json.Unmarshal([]byte(line), &got); err != nil {
		t.Fatal(err)
	}
	if string(got.Path) != "caf\xe9" || len(got.Missing) != 2 || string(got.Missing[0]) != "plain" || string(got.Missing[1]) != "caf\xe8" {
		t.Errorf("the event is %s", line)
	}

	if line := encode(namesEvent{Path: "café", Missing: []string{"plain"}}, time.Time{}); strings.Contains(line, "base64") {
		t.Errorf("with names in UTF-8, the event is %s", line)
	}
}
