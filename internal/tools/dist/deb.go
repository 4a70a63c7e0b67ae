package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/par3cast/par3cast/internal/version"
)

// writeDeb lays an archive's tree out under root as Debian has it, and packs that.
func writeDeb(name, tree, root, arch string) error {
	for dir, pattern := range map[string]string{
		"DEBIAN":                                "packaging/debian/*",
		"lib/systemd/system":                    "packaging/*.service",
		"usr/bin":                               tree + "/par3*",
		"usr/share/man/man1":                    tree + "/man/*",
		"usr/share/bash-completion/completions": tree + "/completions/bash/*",
		"usr/share/zsh/vendor-completions":      tree + "/completions/zsh/*",
		"usr/share/fish/vendor_completions.d":   tree + "/completions/fish/*",
		"usr/share/doc/par3cast":                tree + "/[LR]*",
		"usr/share/doc/par3cast/docs":           tree + "/docs/*.*",
		"usr/share/doc/par3cast/docs/guides":    tree + "/docs/guides/*",
	} {
		if err := copyFiles(filepath.Join(root, dir), pattern); err != nil {
			return err
		}
	}
	control, err := os.ReadFile("packaging/debian/control")
	if err != nil {
		return err
	}
	filled := strings.NewReplacer("VERSION", version.Number, "ARCH", arch).Replace(string(control))
	if err := os.WriteFile(root+"/DEBIAN/control", []byte(filled), 0o644); err != nil {
		return err
	}
	docs := root + "/usr/share/doc/par3cast/"
	if err := os.Rename(docs+"LICENSE", docs+"copyright"); err != nil {
		return err
	}
	pack := exec.Command("dpkg-deb", "--root-owner-group", "-Zgzip", "--build", root, name)
	pack.Stderr = os.Stderr
	return pack.Run()
}
