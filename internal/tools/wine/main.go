// Wine builds for windows/amd64 and tests the result under wine. It is run from the
// top of the module.
//
//	wine DIR               the commands as a user runs them, and then the short Go tests
//	wine DIR ARGUMENTS...  go test ARGUMENTS...
//
// DIR keeps the wine prefix and what is built.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// commandsVariable tells this package's tests where the commands for both systems are.
const commandsVariable = "PAR3CAST_WINE_COMMANDS"

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: wine DIR [ARGUMENTS OF GO TEST]")
		os.Exit(2)
	}
	if err := test(os.Args[1], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "wine:", err)
		os.Exit(1)
	}
}

func test(dir string, arguments []string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	if err := checkInstalled(); err != nil {
		return err
	}
	stop, err := startWine(dir)
	if err != nil {
		return err
	}
	defer stop()
	overlay, err := writeOverlay(dir)
	if err != nil {
		return err
	}
	if len(arguments) > 0 {
		return testPackages(overlay, arguments...)
	}
	return errors.Join(testCommands(overlay, filepath.Join(dir, "bin")), testPackages(overlay, "-short", "-timeout=30m", "./..."))
}

// testCommands builds the commands for Windows and for this system, and runs the tests beside this file.
func testCommands(overlay, bin string) error {
	if err := run(goForWindows("build", overlay, "-o", bin+"/", "./cmd/...")); err != nil {
		return err
	}
	if err := run(exec.Command("go", "build", "-o", bin+"/", "./cmd/...")); err != nil {
		return err
	}
	tests := exec.Command("go", "test", "-count=1", "-v", "./internal/tools/wine")
	tests.Env = append(os.Environ(), commandsVariable+"="+bin)
	return run(tests)
}

func testPackages(overlay string, arguments ...string) error {
	return run(goForWindows("test", overlay, append([]string{"-vet=off", "-exec=wine"}, arguments...)...))
}

func goForWindows(verb, overlay string, arguments ...string) *exec.Cmd {
	cmd := exec.Command("go", append([]string{verb, "-overlay=" + overlay}, arguments...)...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=windows", "GOARCH=amd64")
	return cmd
}

func run(cmd *exec.Cmd) error {
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", cmd, err)
	}
	return nil
}
