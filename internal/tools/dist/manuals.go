package main

import (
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

const exitCodes = "The exit code is 0 when done, 1 for wrong usage, 2 for a failure or refusal, " +
	"3 for incomplete data, and 4 for damage that can be repaired."

// writeManuals writes man/ and completions/.
func writeManuals(tree string) error {
	for _, cmd := range cli.Commands() {
		if err := writePages(filepath.Join(tree, "man"), cmd); err != nil {
			return err
		}
		if err := writeCompletions(filepath.Join(tree, "completions"), cmd); err != nil {
			return err
		}
	}
	return nil
}

func writePages(dir string, cmd *cobra.Command) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	cmd.DisableAutoGenTag = true
	cmd.Long += "\n\n" + exitCodes
	nameValues(cmd)
	return doc.GenManTree(cmd, &doc.GenManHeader{Section: "1", Source: version.Creator, Manual: "par3cast"}, dir)
}

func writeCompletions(dir string, cmd *cobra.Command) error {
	for name, write := range map[string]func(io.Writer) error{
		"bash/" + cmd.Name():                func(w io.Writer) error { return cmd.GenBashCompletionV2(w, true) },
		"zsh/_" + cmd.Name():                cmd.GenZshCompletion,
		"fish/" + cmd.Name() + ".fish":      func(w io.Writer) error { return cmd.GenFishCompletion(w, true) },
		"powershell/" + cmd.Name() + ".ps1": cmd.GenPowerShellCompletionWithDesc,
	} {
		if err := create(filepath.Join(dir, name), write); err != nil {
			return err
		}
	}
	return nil
}

// nameValues has a page say --rate=RATE. It would show the default there, which the usage text has.
func nameValues(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if name, usage := pflag.UnquoteUsage(f); name != "" {
			f.DefValue = strings.ToUpper(name)
			f.Usage = usage
		}
	})
	for _, sub := range cmd.Commands() {
		nameValues(sub)
	}
}
