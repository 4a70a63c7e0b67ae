package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// A target is a system and an architecture, by Go's names.
type target struct{ system, arch string }

func parseTarget(text string) target {
	system, arch, _ := strings.Cut(text, "/")
	return target{system: system, arch: arch}
}

// goCommand returns a go command that works for the target.
func (t target) goCommand(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	// Raspberry Pi OS calls itself armhf, and also runs on the ARMv6 of the Zero and the Pi 1.
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+t.system, "GOARCH="+t.arch, "GOARM=6")
	cmd.Stderr = os.Stderr
	return cmd
}

// compile builds the commands into a directory. Without a commit, Go's own note of it counts.
func (t target) compile(dir, commit string) error {
	flags := fmt.Sprintf("-ldflags=-s -X %s/internal/version.commit=%s", module, commit)
	return t.goCommand("build", "-trimpath", flags, "-o", dir+"/", commands).Run()
}

func (t target) debianArch() string {
	switch t.arch {
	case "arm":
		return "armhf"
	case "386":
		return "i386"
	case "ppc64le":
		return "ppc64el"
	}
	return t.arch
}
