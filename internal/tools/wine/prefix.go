package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

const linker = "x86_64-w64-mingw32-gcc"

// randomLibrary defines a library that Go's runtime needs and wine 8.0 lacks. Its
// one function is another library's, under a new name.
const randomLibrary = "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"

func checkInstalled() error {
	for _, program := range []string{"wine", "wineserver", linker} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%s is missing; on Debian: apt-get install wine wine64 gcc-mingw-w64-x86-64-win32", program)
		}
	}
	return nil
}

// startWine starts a wine server with a prefix of its own in dir, and sets this
// process's environment to use it. The function that it returns stops that server alone.
func startWine(dir string) (stop func(), err error) {
	prefix := filepath.Join(dir, "prefix")
	if err := os.MkdirAll(prefix, 0o777); err != nil {
		return nil, err
	}
	for name, value := range map[string]string{
		"WINEPREFIX":       prefix,
		"WINEDEBUG":        "-all",
		"WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe=", // no installers, and no menu entries
		"LC_ALL":           "C.UTF-8",                             // the encoding of file names
	} {
		if err := os.Setenv(name, value); err != nil {
			return nil, err
		}
	}
	stop = func() { _ = exec.Command("wineserver", "--kill").Run() } // it fails if none is running
	stop()
	if err := boot(dir, prefix); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

// boot starts wine's services now. If a test started them, they would keep its output open.
func boot(dir, prefix string) error {
	server := []string{"wineserver", "--persistent"}
	if os.Getuid() == 0 { // the server opens every file, and as root would write to one that is read-only
		server = append([]string{"setpriv", "--bounding-set=-dac_override,-dac_read_search"}, server...)
	}
	if err := run(exec.Command(server[0], server[1:]...)); err != nil {
		return err
	}
	if err := run(exec.Command("wine", "wineboot")); err != nil {
		return err
	}
	definition := filepath.Join(dir, "bcryptprimitives.def")
	if err := os.WriteFile(definition, []byte(randomLibrary), 0o666); err != nil {
		return err
	}
	library := filepath.Join(prefix, "drive_c/windows/system32/bcryptprimitives.dll")
	return run(exec.Command(linker, "-shared", "-nostdlib", "-Wl,--entry=0", "-o", library, definition))
}
