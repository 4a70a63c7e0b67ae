package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/cli"
	"github.com/par3cast/par3cast/internal/version"
)

// writeManuals writes man/ and completions/.
func writeManuals(tree string) error {
	man := filepath.Join(tree, "man")
	err := os.MkdirAll(man, 0o755)
	for _, cmd := range cli.Commands() {
		cmd.DisableAutoGenTag = true
		cmd.Long += "\n\nThe exit code is 0 when done, 1 for wrong usage, 2 for a failure or refusal, 3 for incomplete data, and 4 for damage that can be repaired."
		nameValues(cmd)
		err = errors.Join(err, doc.GenManTree(cmd, &doc.GenManHeader{Section: "1", Source: version.Creator, Manual: "par3cast"}, man))
		for name, write := range map[string]func(io.Writer) error{
			"bash/" + cmd.Name():                func(w io.Writer) error { return cmd.GenBashCompletionV2(w, true) },
			"zsh/_" + cmd.Name():                cmd.GenZshCompletion,
			"fish/" + cmd.Name() + ".fish":      func(w io.Writer) error { return cmd.GenFishCompletion(w, true) },
			"powershell/" + cmd.Name() + ".ps1": cmd.GenPowerShellCompletionWithDesc,
		} {
			err = errors.Join(err, create(filepath.Join(tree, "completions", name), write))
		}
	}
	return err
}

// nameValues has a page say --rate=RATE. It would show the default there, which the usage text has.
func nameValues(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if name, usage := pflag.UnquoteUsage(f); name != "" {
			f.DefValue, f.Usage = strings.ToUpper(name), usage
		}
	})
	for _, sub := range cmd.Commands() {
		nameValues(sub)
	}
}
