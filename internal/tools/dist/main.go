// Dist builds the archives and the Debian package.
//
// Usage, from the top of the repository: dist DIR [OS/ARCH...]
package main

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/par3cast/par3cast/internal/version"
)

var allTargets = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64"}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 {
		log.Fatal("usage: dist DIR [OS/ARCH...]")
	}
	targets := os.Args[2:]
	if len(targets) == 0 {
		targets = allTargets
	}
	if err := run(os.Args[1], targets); err != nil {
		log.Fatal(err)
	}
}

func run(out string, targets []string) error {
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}
	var sums strings.Builder
	for _, target := range targets {
		system, arch, _ := strings.Cut(target, "/")
		made, err := build(out, system, arch)
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		for _, name := range made {
			content, err := os.ReadFile(name)
			if err != nil {
				return err
			}
			fmt.Println(name)
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(content), filepath.Base(name))
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums.String()), 0o666)
}

func build(out, system, arch string) (made []string, err error) {
	temp, err := os.MkdirTemp("", "par3cast-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(temp)) }()
	name := fmt.Sprintf("par3cast-%s-%s-%s", version.Number, system, arch)
	tree := filepath.Join(temp, "archive", name)
	if err := fillTree(tree, system, arch); err != nil {
		return nil, err
	}
	archive := filepath.Join(out, name+".tar.gz")
	pack := writeTar
	if system == "windows" {
		archive = filepath.Join(out, name+".zip")
		pack = writeZip
	}
	files := os.DirFS(filepath.Dir(tree))
	if err := create(archive, func(w io.Writer) error { return pack(w, files) }); err != nil {
		return nil, err
	}
	if system != "linux" {
		return []string{archive}, nil
	}
	if _, err := exec.LookPath("dpkg-deb"); err != nil {
		log.Printf("no Debian package for %s: %v", arch, err)
		return []string{archive}, nil
	}
	deb := filepath.Join(out, fmt.Sprintf("par3cast_%s_%s.deb", version.Number, arch))
	return []string{archive, deb}, writeDeb(deb, tree, filepath.Join(temp, "deb"), arch)
}

// fillTree puts into a directory what an archive holds.
func fillTree(tree, system, arch string) error {
	compile := exec.Command("go", "build", "-trimpath", "-ldflags=-s", "-o", tree+"/", "./cmd/...")
	compile.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+arch)
	compile.Stderr = os.Stderr
	if err := compile.Run(); err != nil {
		return err
	}
	if err := writeManuals(tree); err != nil {
		return err
	}
	if err := copyFiles(tree, "README.md", "LICENSE"); err != nil {
		return err
	}
	if err := copyFiles(tree+"/docs", "docs/*.*"); err != nil {
		return err
	}
	return copyFiles(tree+"/docs/guides", "docs/guides/*")
}

func create(name string, write func(io.Writer) error) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	f, err := os.Create(name)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}

// copyFiles copies the files that match patterns, with their modes.
func copyFiles(dir string, patterns ...string) error {
	for _, pattern := range patterns {
		names, _ := filepath.Glob(pattern)
		if names == nil {
			return fmt.Errorf("there is no %s", pattern)
		}
		for _, name := range names {
			if err := copyFile(dir, name); err != nil {
				return err
			}
		}
	}
	return nil
}

func copyFile(dir, name string) error {
	info, err := os.Stat(name)
	if err != nil {
		return err
	}
	content, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, filepath.Base(name)), content, info.Mode()&0o755)
}

func writeTar(w io.Writer, files fs.FS) error {
	compressed := gzip.NewWriter(w)
	archive := tar.NewWriter(compressed)
	return errors.Join(archive.AddFS(files), archive.Close(), compressed.Close())
}

func writeZip(w io.Writer, files fs.FS) error {
	archive := zip.NewWriter(w)
	return errors.Join(archive.AddFS(files), archive.Close())
}
