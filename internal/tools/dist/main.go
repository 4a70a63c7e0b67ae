// Dist builds the archives and the Debian package.
//
// Usage, from the top of the repository: dist [-commit TEXT] DIR [OS/ARCH...]
package main

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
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

const (
	module      = "github.com/par3cast/par3cast"
	commands    = module + "/cmd/..."
	noticesFile = "NOTICES"
)

var allTargets = []string{"linux/amd64", "linux/arm64", "linux/arm", "darwin/amd64", "darwin/arm64", "windows/amd64"}

func main() {
	log.SetFlags(0)
	commit := flag.String("commit", "", "the commit that --version names")
	flag.Parse()
	if flag.NArg() == 0 {
		log.Fatal("usage: dist [-commit TEXT] DIR [OS/ARCH...]")
	}
	targets := flag.Args()[1:]
	if len(targets) == 0 {
		targets = allTargets
	}
	if err := run(flag.Arg(0), *commit, targets); err != nil {
		log.Fatal(err)
	}
}

func run(out, commit string, targets []string) error {
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}
	var sums strings.Builder
	for _, target := range targets {
		made, err := build(out, commit, parseTarget(target))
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

func build(out, commit string, t target) (made []string, err error) {
	temp, err := os.MkdirTemp("", "par3cast-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(temp)) }()
	name := fmt.Sprintf("par3cast-%s-%s-%s", version.Number, t.system, t.arch)
	tree := filepath.Join(temp, "archive", name)
	if err := fillTree(tree, commit, t); err != nil {
		return nil, err
	}
	archive := filepath.Join(out, name+".tar.gz")
	pack := writeTar
	if t.system == "windows" {
		archive = filepath.Join(out, name+".zip")
		pack = writeZip
	}
	files := os.DirFS(filepath.Dir(tree))
	if err := create(archive, func(w io.Writer) error { return pack(w, files) }); err != nil {
		return nil, err
	}
	if t.system != "linux" {
		return []string{archive}, nil
	}
	if _, err := exec.LookPath("dpkg-deb"); err != nil {
		log.Printf("no Debian package for %s: %v", t.arch, err)
		return []string{archive}, nil
	}
	d := deb{root: filepath.Join(temp, "deb"), arch: t.debianArch(), commit: commit}
	debName := filepath.Join(out, fmt.Sprintf("par3cast_%s_%s.deb", version.Number, d.arch))
	return []string{archive, debName}, d.write(debName, tree)
}

// fillTree puts into a directory what an archive holds.
func fillTree(tree, commit string, t target) error {
	if err := t.compile(tree, commit); err != nil {
		return err
	}
	if err := writeNotices(tree, t); err != nil {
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
	if err := copyFiles(tree+"/docs/guides", "docs/guides/*"); err != nil {
		return err
	}
	return setModes(tree)
}

func writeNotices(tree string, t target) error {
	packages, err := t.linkedPackages()
	if err != nil {
		return err
	}
	text, err := notices(packages)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(tree, noticesFile), []byte(text), 0o644)
}

// setModes gives a tree the usual modes, whatever the builder's umask is.
func setModes(tree string) error {
	return filepath.Walk(tree, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if info.Mode()&0o100 != 0 {
			return os.Chmod(name, 0o755)
		}
		return os.Chmod(name, 0o644)
	})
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
