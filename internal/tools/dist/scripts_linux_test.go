package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A scratch is a root directory in which the maintainer scripts meet mocks.
type scratch struct {
	t    *testing.T
	root string
}

func newScratch(t *testing.T) scratch {
	invoke, err := exec.LookPath("deb-systemd-invoke")
	if err != nil {
		t.Skip(err)
	}
	s := scratch{t: t, root: t.TempDir()}
	const record = "#!/bin/sh\necho \"${0##*/} $*\" >>\"$SCRATCH/calls\"\n"
	s.write("bin/systemctl", record)
	s.write("bin/useradd", "#!/bin/sh\n")
	// The real one, with the policy-rc.d of the scratch root.
	s.write("bin/deb-systemd-invoke", "#!/bin/sh\nDPKG_ROOT=$SCRATCH exec "+invoke+" \"$@\"\n")
	return s
}

func (s scratch) write(name, content string) {
	name = filepath.Join(s.root, name)
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		s.t.Fatal(err)
	}
	if err := os.WriteFile(name, []byte(content), 0o700); err != nil {
		s.t.Fatal(err)
	}
}

// expect runs a script with its arguments, and compares the calls of systemctl.
func (s scratch) expect(command, want string) {
	s.t.Helper()
	args := strings.Fields(command)
	text, err := os.ReadFile("../../../packaging/debian/" + args[0])
	if err != nil {
		s.t.Fatal(err)
	}
	s.write("calls", "")
	confined := strings.NewReplacer("/run/", s.root+"/run/", "/etc/", s.root+"/etc/").Replace(string(text))
	cmd := exec.Command("sh", append([]string{"-c", confined}, args...)...)
	cmd.Env = []string{"SCRATCH=" + s.root, "PATH=" + s.root + "/bin:/usr/bin:/bin"}
	if output, err := cmd.CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v: %s", command, err, output)
	}
	if got, _ := os.ReadFile(filepath.Join(s.root, "calls")); string(got) != want {
		s.t.Errorf("%s: got %q, want %q", command, got, want)
	}
}

func TestServicesFollowThePackage(t *testing.T) {
	const (
		reload    = "systemctl --system daemon-reload\n"
		instances = " par3send@*.service par3recv@*.service\n"
		enabled   = "etc/systemd/system/multi-user.target.wants/par3recv@feed.service"
	)
	s := newScratch(t)
	s.expect("postinst configure 0.0.9", "") // without systemd
	s.expect("prerm remove", "")

	s.write("run/systemd/system/running", "")
	s.write(enabled, "")
	s.expect("postinst configure", reload)
	s.expect("prerm upgrade 0.1.0", "")
	s.expect("postrm upgrade 0.1.0", "")
	s.expect("postinst configure 0.0.9", reload+"systemctl try-restart"+instances)
	s.expect("prerm remove", "systemctl stop"+instances)
	s.expect("postrm remove", reload)
	if _, err := os.Stat(filepath.Join(s.root, enabled)); err != nil {
		t.Error("removal disabled an instance")
	}
	s.expect("postrm purge", reload)
	if _, err := os.Stat(filepath.Join(s.root, enabled)); err == nil {
		t.Error("an instance is still enabled after a purge")
	}

	s.write("usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n") // forbids all
	s.expect("postinst configure 0.0.9", reload)
}
