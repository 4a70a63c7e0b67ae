package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// standardLibrary stands for a module's name in the notices of Go itself.
const standardLibrary = "Go's runtime and standard library"

var (
	licenceName = regexp.MustCompile(`(?i)^((un)?licen[cs]e|copying)([-._](txt|md|mit|bsd|apache.*))?$`)
	noticeName  = regexp.MustCompile(`(?i)^(notice|patents)(\.txt|\.md)?$`)
)

// A linkedPackage is what go list says of a package.
type linkedPackage struct {
	Dir    string
	Module linkedModule
}

type linkedModule struct{ Path, Version, Dir string }

func (t target) linkedPackages() ([]linkedPackage, error) {
	goRoot, err := t.goCommand("env", "GOROOT").Output()
	if err != nil {
		return nil, err
	}
	standard := linkedModule{Path: standardLibrary, Dir: string(bytes.TrimSpace(goRoot))}
	listing, err := t.goCommand("list", "-deps", "-json=Dir,Module", commands).Output()
	if err != nil {
		return nil, err
	}
	var packages []linkedPackage
	for decoder := json.NewDecoder(bytes.NewReader(listing)); decoder.More(); {
		p := linkedPackage{Module: standard} // unless the listing names another
		if err := decoder.Decode(&p); err != nil {
			return nil, err
		}
		if p.Module.Path != module {
			packages = append(packages, p)
		}
	}
	return packages, nil
}

// notices returns the licences and notices of others' packages, each under a heading.
func notices(packages []linkedPackage) (string, error) {
	files := map[string]string{} // by heading
	for _, p := range packages {
		if err := p.findNotices(files); err != nil {
			return "", err
		}
	}
	var text strings.Builder
	text.WriteString("par3send and par3recv contain the following software, under these terms.\n")
	for _, heading := range slices.Sorted(maps.Keys(files)) {
		content, err := os.ReadFile(files[heading])
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&text, "\n==== %s ====\n\n%s\n", heading, bytes.TrimRight(content, "\r\n"))
	}
	return text.String(), nil
}

// findNotices adds the files in a package's directory, and in those above it in its
// module. It fails if none of them is a licence.
func (p linkedPackage) findNotices(files map[string]string) error {
	name := strings.TrimSpace(p.Module.Path + " " + p.Module.Version)
	top := p.Module.Dir
	isLicensed := false
	for dir := p.Dir; strings.HasPrefix(dir, top); dir = filepath.Dir(dir) {
		entries, err := os.ReadDir(dir)
		if err != nil {
			return err
		}
		for _, e := range entries {
			isLicence := licenceName.MatchString(e.Name())
			if e.IsDir() || !isLicence && !noticeName.MatchString(e.Name()) {
				continue
			}
			isLicensed = isLicensed || isLicence
			inModule := path.Join(".", filepath.ToSlash(strings.TrimPrefix(dir, top)), e.Name())
			files[name+": "+inModule] = filepath.Join(dir, e.Name())
		}
	}
	if !isLicensed {
		return fmt.Errorf("%s has no licence file for %q", name, p.Dir)
	}
	return nil
}
