package main

import (
	"debug/buildinfo"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// The binaries themselves say what is in them.
func TestEveryLinkedModuleHasItsLicence(t *testing.T) {
	if testing.Short() {
		t.Skip("it links the commands")
	}
	packages, err := target{system: runtime.GOOS, arch: runtime.GOARCH}.linkedPackages()
	if err != nil {
		t.Fatal(err)
	}
	text, err := notices(packages)
	if err != nil {
		t.Fatal(err)
	}
	bin := t.TempDir()
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s", "-o", bin+"/", commands).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	wanted := []string{standardLibrary + ": LICENSE", "client_golang", ": NOTICE ====", "The Go Authors"}
	binaries, _ := filepath.Glob(bin + "/*")
	for _, binary := range binaries {
		info, err := buildinfo.ReadFile(binary)
		if err != nil || len(info.Deps) == 0 {
			t.Fatalf("%s lists no modules: %v", binary, err)
		}
		for _, m := range info.Deps {
			wanted = append(wanted, "==== "+m.Path+" "+m.Version+": ")
		}
	}
	if len(binaries) != 2 {
		t.Errorf("built %q", binaries)
	}
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("the notices lack %q", want)
		}
	}
}

func TestPackageWithoutALicenceStopsTheBuild(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "NOTICE"), []byte("no terms"), 0o600); err != nil {
		t.Fatal(err)
	}
	if text, err := notices([]linkedPackage{{Dir: dir, Module: linkedModule{Dir: dir}}}); err == nil {
		t.Errorf("got %q", text)
	}
}
