package cli

import (
	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/par3/archive"
)

type protectionEvent struct {
	Set            string   `json:"set"`
	RecoveryBlocks int64    `json:"recovery_blocks"`
	Damaged        []string `json:"damaged"`
	Renewed        []string `json:"renewed,omitempty"`
}

func (protectionEvent) Kind() string { return "protection" }

// reportProtection says what state a set's .par3 files are in.
func reportProtection(out *console.Console, label string, set archive.Report) {
	p := set.Protection
	if p == nil {
		return
	}
	sayEach(out, "renewed", p.Renewed)
	sayEach(out, "protection damaged or missing", p.Damaged)
	out.Sayf("%q has %s", label, units.Count(p.RecoveryBlocks, "usable recovery block"))
	out.Record(protectionEvent{
		Set:            set.Set.String(),
		RecoveryBlocks: p.RecoveryBlocks,
		Damaged:        neverNull(p.Damaged),
		Renewed:        p.Renewed,
	})
}

// renewHint says how to mend the protection.
const renewHint = "'par3recv repair --renew' writes the damaged and missing .par3 files again"

// suggestRenewal is for whole files, where no error will carry the hint.
func suggestRenewal(out *console.Console, reports []archive.Report) {
	for _, set := range reports {
		if set.Protection != nil && len(set.Protection.Damaged) > 0 {
			out.Say("hint: " + renewHint)
			return
		}
	}
}

// sayEach names the first few of some paths, and counts the others.
func sayEach(out *console.Console, what string, paths []string) {
	for _, path := range paths[:min(len(paths), namesShown)] {
		out.Sayf("%s: %q", what, path)
	}
	if more := len(paths) - namesShown; more > 0 {
		out.Sayf("%s: %d more", what, more)
	}
}

// neverNull keeps an empty list a list in JSON.
func neverNull(paths []string) []string { return append([]string{}, paths...) }
