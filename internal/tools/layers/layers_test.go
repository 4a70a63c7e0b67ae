// Package layers checks the order in which the module's packages import each other.
package layers

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const module = "github.com/par3cast/par3cast/"

// order has every package, from the bottom up, with a paragraph for each layer. A
// package may import only those before it. Tests may import any.
var order = strings.Fields(`
	internal/version internal/units internal/parallel internal/bounded internal/glob internal/hugepage

	internal/gfvec gf internal/erasure internal/fingerprint

	packetio internal/body keys internal/report internal/overload

	simnet internal/link internal/link/packetconn internal/link/simulated internal/link/impair
	internal/link/seal internal/link/file internal/link/udp internal/link/quic internal/link/open

	internal/inputset internal/codec internal/survey internal/plan internal/ticket

	internal/safefs internal/longpath internal/scratch internal/workdir internal/appendlog internal/limits internal/source
	internal/place internal/staging internal/volume internal/signing internal/watch

	internal/bundle internal/mirror/stored internal/mirror/origin internal/mirror/replica internal/image internal/message

	par3
	par3/archive/internal/sector par3/archive/internal/dedup par3/archive/internal/salvage par3/archive/internal/search
	par3/archive/internal/inplace par3/archive/internal/zipgap par3/archive/internal/protection par3/archive

	internal/send/timing internal/send/rate internal/send/packets internal/send/confirm internal/send/room internal/send/series
	internal/send/feed internal/send/catalogue internal/send/imaging internal/send

	internal/receive/queue internal/receive/feedback internal/receive/transfer internal/receive/sink
	internal/receive/deliver internal/receive

	transport

	internal/cli/backlog internal/cli/console internal/cli/hook internal/cli/metrics internal/cli/relay internal/cli
	cmd/par3send cmd/par3recv

	internal/testkit/netlab internal/testkit/testtree
	internal/tools/demo internal/tools/dist internal/tools/wine
`)

// side returns the tree of the sender or the receiver, if a package is in one.
func side(pkg string) string {
	for _, tree := range []string{"internal/send", "internal/receive"} {
		if pkg == tree || strings.HasPrefix(pkg, tree+"/") {
			return tree
		}
	}
	return ""
}

// objection says why one package must not import another, if there is a reason.
// The rules about the two sides hold however the order is edited.
func objection(from, to string) string {
	switch {
	case side(from) != "" && side(to) != "" && side(from) != side(to):
		return "the two sides know nothing of each other"
	case side(from) != "" && strings.HasPrefix(from, to+"/"):
		return "a child does not import its parent"
	case side(from) != "" && to == "transport":
		return "transport is above both sides"
	case slices.Contains(order, from) && slices.Index(order, to) > slices.Index(order, from):
		return "that comes later in the order"
	}
	return ""
}

// violations reads the files for all systems, and leaves out nested modules.
func violations(tree fs.FS) ([]string, error) {
	var found []string
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && isOutside(tree, name):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		from := path.Dir(name)
		if !slices.Contains(order, from) {
			found = append(found, from+" has no place in the order")
		}
		imports, err := importsOf(tree, name)
		for _, to := range imports {
			if why := objection(from, to); why != "" {
				found = append(found, fmt.Sprintf("%s imports %s, but %s", name, to, why))
			}
		}
		return err
	})
	slices.Sort(found)
	return slices.Compact(found), err
}

func isOutside(tree fs.FS, dir string) bool {
	_, err := fs.Stat(tree, path.Join(dir, "go.mod"))
	name := path.Base(dir)
	return dir != "." && (err == nil || name == "testdata" || strings.HasPrefix(name, "."))
}

// importsOf returns the packages of this module that a file imports.
func importsOf(tree fs.FS, name string) ([]string, error) {
	source, err := fs.ReadFile(tree, name)
	if err != nil {
		return nil, err
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
	if err != nil {
		return nil, err
	}
	var imports []string
	for _, spec := range file.Imports {
		if pkg, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, "\"`"), module); ours {
			imports = append(imports, pkg)
		}
	}
	return imports, nil
}

func TestImportsFollowTheOrder(t *testing.T) {
	tree := os.DirFS("../../..")
	if text, err := fs.ReadFile(tree, "go.mod"); !strings.Contains(string(text), "module "+path.Clean(module)) {
		t.Fatalf("this is not the top of %s: %v", module, err)
	}
	found, err := violations(tree)
	if err != nil {
		t.Fatal(err)
	}
	for _, violation := range found {
		t.Error(violation)
	}
}

func TestEachRuleCanFail(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{from: "internal/codec", to: "transport", want: "later in the order"},
		{from: "internal/receive/sink", to: "internal/send/packets", want: "two sides"},
		{from: "internal/send/series", to: "internal/send", want: "its parent"},
		{from: "internal/receive", to: "transport", want: "above both"},
		{from: "internal/new", to: "packetio", want: "no place"},
	} {
		source := fmt.Appendf(nil, "package p\nimport %q", module+c.to)
		found, err := violations(fstest.MapFS{c.from + "/file_windows.go": {Data: source}})
		if len(found) != 1 || !strings.Contains(found[0], c.want) {
			t.Errorf("%+v: got %q, %v", c, found, err)
		}
	}
}
