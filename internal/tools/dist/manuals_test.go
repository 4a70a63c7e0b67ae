package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestManualsHaveTheFlags(t *testing.T) {
	tree := t.TempDir()
	if err := writeManuals(tree); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"man/par3send.1": `--rate\fP=RATE`, "man/par3recv-verify.1": "--trust", "completions/bash/par3recv": "__start_par3recv",
	} {
		if text, err := os.ReadFile(filepath.Join(tree, name)); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q: %v", name, want, err)
		}
	}
}
