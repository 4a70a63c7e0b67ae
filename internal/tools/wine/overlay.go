package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// An edit keeps Go's standard library from asking for something that wine 8.0 lacks.
type edit struct {
	file        string
	pattern     string
	replacement string
}

var edits = []edit{
	// Wine refuses this option, and Go would then open no UDP socket.
	{file: "net/fd_windows.go", pattern: `err = (.*SIO_UDP_NETRESET)`, replacement: `_ = $1`},
	// Files are removed as on FAT, or on Windows before 10.
	{file: "internal/syscall/windows/at_windows.go", pattern: `(var TestDeleteatFallback) bool`, replacement: `$1 = true`},
}

// writeOverlay writes edited copies of the installed Go's files into dir, and
// returns the file for go's -overlay flag.
func writeOverlay(dir string) (string, error) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		return "", err
	}
	replaced := map[string]string{}
	for _, e := range edits {
		original := filepath.Join(strings.TrimSpace(string(root)), "src", e.file)
		replaced[original] = filepath.Join(dir, filepath.Base(e.file)+".overlay")
		if err := e.apply(original, replaced[original]); err != nil {
			return "", err
		}
	}
	text, err := json.Marshal(struct{ Replace map[string]string }{Replace: replaced})
	if err != nil {
		return "", err
	}
	overlay := filepath.Join(dir, "overlay.json")
	return overlay, os.WriteFile(overlay, text, 0o666)
}

func (e edit) apply(original, edited string) error {
	source, err := os.ReadFile(original)
	if err != nil {
		return err
	}
	pattern := regexp.MustCompile(e.pattern)
	if !pattern.Match(source) {
		return fmt.Errorf("this version of Go has no %q in %s", e.pattern, original)
	}
	return os.WriteFile(edited, pattern.ReplaceAll(source, []byte(e.replacement)), 0o666)
}
