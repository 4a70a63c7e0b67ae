package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"par3send": func() { os.Exit(Send(os.Args[1:])) },
		"par3recv": func() { os.Exit(Receive(os.Args[1:])) },
		"exits":    exits,
	})
}

// exits runs "exits CODE PROGRAM ARG...", which succeeds if the program exits with that code.
func exits() {
	cmd := exec.Command(os.Args[2], os.Args[3:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := cmd.Run(); strconv.Itoa(cmd.ProcessState.ExitCode()) != os.Args[1] {
		fmt.Fprintf(os.Stderr, "want exit code %s, got: %v\n", os.Args[1], err)
		os.Exit(1)
	}
}

func TestScripts(t *testing.T) { runScripts(t, "testdata") }

// TestRelease has today's commands work with released ones. In the scripts about
// the wire, one of $SEND and $RECV is released, and then the other.
func TestRelease(t *testing.T) {
	old := os.Getenv("PAR3CAST_RELEASE")
	if old == "" {
		t.Skip("PAR3CAST_RELEASE names no directory of released commands; 'make test-releases' builds them")
	}
	oldSend := filepath.Join(old, "par3send")
	oldReceive := filepath.Join(old, "par3recv")
	t.Run("from", func(t *testing.T) { runScripts(t, "testdata/release/wire", "SEND="+oldSend, "RECV=par3recv") })
	t.Run("to", func(t *testing.T) { runScripts(t, "testdata/release/wire", "SEND=par3send", "RECV="+oldReceive) })
	t.Run("stored", func(t *testing.T) { runScripts(t, "testdata/release/stored", "OLD="+old) })
}

func runScripts(t *testing.T, dir string, variables ...string) {
	golden, err := filepath.Abs("testdata/golden")
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: dir,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PAR3_REF", os.Getenv("PAR3_REF"))
			env.Setenv("GOLDEN", golden)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			for _, variable := range variables {
				name, text, _ := strings.Cut(variable, "=")
				env.Setenv(name, text)
			}
			return nil
		},
		Condition: func(name string) (bool, error) {
			if name != "reference" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return os.Getenv("PAR3_REF") != "", nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"mktree": mktree, "mkfile": mkfile, "mkline": mkline, "sametree": sametree, "damage": damage, "cpdir": cpdir, "await": await,
			"reference": reference, "capture": capture, "get": get,
		},
	})
}

func number(ts *testscript.TestScript, text string) int {
	n, err := strconv.Atoi(text)
	ts.Check(err)
	return n
}

// mktree DIR FILES
func mktree(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(testtree.Write(ts.MkAbs(args[0]), testtree.Small(number(ts, args[1]))))
}

// mkfile NAME BYTES
func mkfile(ts *testscript.TestScript, _ bool, args []string) {
	size := number(ts, args[1])
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), testtree.Bytes(size, size), 0o600))
}

// mkline NAME BYTES writes a line of that length between two others. The last has no line feed.
func mkline(ts *testscript.TestScript, _ bool, args []string) {
	text := "before\n" + strings.Repeat("x", number(ts, args[1])) + "\nafter"
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
}

// [!] sametree WANT GOT
func sametree(ts *testscript.TestScript, differ bool, args []string) {
	if err := testtree.Diff(os.DirFS(ts.MkAbs(args[0])), os.DirFS(ts.MkAbs(args[1]))); (err != nil) != differ {
		ts.Fatalf("the difference is: %v", err)
	}
}

// damage NAME OFFSET BYTES
func damage(ts *testscript.TestScript, _ bool, args []string) {
	f, err := os.OpenFile(ts.MkAbs(args[0]), os.O_WRONLY, 0)
	ts.Check(err)
	_, err = f.WriteAt(make([]byte, number(ts, args[2])), int64(number(ts, args[1])))
	ts.Check(err)
	ts.Check(f.Close())
}

// cpdir FROM TO
func cpdir(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.CopyFS(ts.MkAbs(args[1]), os.DirFS(ts.MkAbs(args[0]))))
}

// await FILE PATTERN waits for a match, and sets a variable for each named group.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[1])
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		text, _ := os.ReadFile(ts.MkAbs(args[0]))
		if match := pattern.FindStringSubmatch(string(text)); match != nil {
			for i, name := range pattern.SubexpNames()[1:] {
				ts.Setenv(name, match[1+i])
			}
			return
		}
	}
	ts.Fatalf("it never came")
}

// capture NAME PATTERN sets a variable from the last command's standard error.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stderr"))
	if match == nil {
		ts.Fatalf("there is no match")
	}
	ts.Setenv(args[0], match[1])
}

// get URL
func get(ts *testscript.TestScript, _ bool, args []string) {
	response, err := http.Get(args[0])
	ts.Check(err)
	defer response.Body.Close()
	_, err = io.Copy(ts.Stdout(), response.Body)
	ts.Check(err)
}

// reference FLAG... has par3cmdline repair a file from a set that create made with those flags.
func reference(ts *testscript.TestScript, _ bool, flags []string) {
	want := slices.Concat(testtree.Bytes(1, 200_000), make([]byte, 5000), testtree.Bytes(1, 50_077))
	dir, err := os.MkdirTemp(ts.MkAbs("."), "")
	ts.Check(err)
	file := filepath.Join(dir, "file")
	ts.Check(errors.Join(os.WriteFile(file, want, 0o600), os.WriteFile(file+"2", want[:999], 0o600)))
	ts.Check(ts.Exec("par3send", append([]string{"create", filepath.Join(dir, "set.par3"), dir + "/."}, flags...)...))
	damage(ts, false, []string{file, "100000", "9000"})
	cmd := exec.Command(ts.Getenv("PAR3_REF"), "r", "set.par3")
	cmd.Dir = dir
	said, _ := cmd.CombinedOutput() // its exit code says nothing
	if ts.ReadFile(file) != string(want) {
		ts.Fatalf("it did not repair the file:\n%s", said)
	}
}
