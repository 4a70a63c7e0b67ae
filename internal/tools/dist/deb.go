package main

import (
	"cmp"
	"compress/gzip"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/version"
)

const debianDocs = "usr/share/doc/par3cast"

// A deb is a Debian package that is being laid out.
type deb struct {
	root         string
	arch, commit string
}

// write lays an archive's tree out as Debian has it, and packs that.
func (d deb) write(name, tree string) error {
	for dir, pattern := range map[string]string{
		"lib/systemd/system":                    "packaging/*.service",
		"usr/bin":                               tree + "/par3*",
		"usr/share/bash-completion/completions": tree + "/completions/bash/*",
		"usr/share/zsh/vendor-completions":      tree + "/completions/zsh/*",
		"usr/share/fish/vendor_completions.d":   tree + "/completions/fish/*",
		debianDocs:                              tree + "/README.md",
		debianDocs + "/docs":                    tree + "/docs/*.*",
		debianDocs + "/docs/guides":             tree + "/docs/guides/*",
	} {
		if err := copyFiles(filepath.Join(d.root, dir), pattern); err != nil {
			return err
		}
	}
	if err := d.writePages(tree); err != nil {
		return err
	}
	if err := d.writeCopyright(tree); err != nil {
		return err
	}
	if err := d.writeChangelog(); err != nil {
		return err
	}
	if err := d.writeControl(); err != nil {
		return err
	}
	if err := setModes(d.root); err != nil {
		return err
	}
	pack := exec.Command("dpkg-deb", "--root-owner-group", "-Zgzip", "--build", d.root, name)
	pack.Stderr = os.Stderr
	return pack.Run()
}

func (d deb) writePages(tree string) error {
	pages, err := os.ReadDir(tree + "/man")
	if err != nil {
		return err
	}
	for _, page := range pages {
		text, err := os.ReadFile(tree + "/man/" + page.Name())
		if err != nil {
			return err
		}
		if err := d.writeCompressed("usr/share/man/man1/"+page.Name(), text); err != nil {
			return err
		}
	}
	return nil
}

// apacheTerms matches the Apache licence, of which Debian keeps one copy for all packages.
var apacheTerms = regexp.MustCompile(`(?s)Apache License\s+Version 2\.0, January 2004.*?warranty or additional liability\.`)

func (d deb) writeCopyright(tree string) error {
	ours, err := os.ReadFile(tree + "/LICENSE")
	if err != nil {
		return err
	}
	others, err := os.ReadFile(tree + "/" + noticesFile)
	if err != nil {
		return err
	}
	others = apacheTerms.ReplaceAll(others, []byte("The Apache License, version 2.0: see /usr/share/common-licenses/Apache-2.0."))
	return os.WriteFile(filepath.Join(d.root, debianDocs, "copyright"), fmt.Appendf(ours, "\n%s", others), 0o644)
}

func (d deb) writeChangelog() error {
	entry := fmt.Appendf(nil, "par3cast (%s) unstable; urgency=medium\n\n  * Built from commit %s.\n\n -- %s  %s\n",
		version.Number, cmp.Or(d.commit, "unknown"), maintainer(), time.Now().UTC().Format(time.RFC1123Z))
	return d.writeCompressed(debianDocs+"/changelog", entry)
}

// maintainer is whoever builds the package, as Debian's tools have it. Debian requires
// an address and the project has none, so the default is one that cannot exist (RFC 2606).
func maintainer() string {
	name := cmp.Or(os.Getenv("DEBFULLNAME"), "The par3cast authors")
	address := cmp.Or(os.Getenv("DEBEMAIL"), "none@par3cast.invalid")
	return fmt.Sprintf("%s <%s>", name, address)
}

func (d deb) writeCompressed(name string, content []byte) error {
	return create(filepath.Join(d.root, name+".gz"), func(w io.Writer) error {
		compressed, err := gzip.NewWriterLevel(w, gzip.BestCompression)
		if err != nil {
			return err
		}
		_, err = compressed.Write(content)
		return errors.Join(err, compressed.Close())
	})
}

// writeControl adds DEBIAN/, which describes all the other files.
func (d deb) writeControl() error {
	sums, kibibytes, err := d.measure()
	if err != nil {
		return err
	}
	if err := copyFiles(d.root+"/DEBIAN", "packaging/debian/*"); err != nil {
		return err
	}
	control, err := os.ReadFile(d.root + "/DEBIAN/control")
	if err != nil {
		return err
	}
	blanks := strings.NewReplacer(
		"VERSION", version.Number,
		"ARCH", d.arch,
		"MAINTAINER", maintainer(),
		"SIZE", strconv.Itoa(kibibytes),
	)
	if err := os.WriteFile(d.root+"/DEBIAN/control", []byte(blanks.Replace(string(control))), 0o644); err != nil {
		return err
	}
	return os.WriteFile(d.root+"/DEBIAN/md5sums", sums, 0o644)
}

// measure returns the list that dpkg --verify checks, and the installed size.
func (d deb) measure() (sums []byte, kibibytes int, err error) {
	files := os.DirFS(d.root)
	err = fs.WalkDir(files, ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() {
			return err
		}
		content, err := fs.ReadFile(files, name)
		sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(content), name)
		kibibytes += (len(content) + 1023) / 1024
		return err
	})
	return sums, kibibytes, err
}
