package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// mostUngrouped is how many flags a command may have without headings.
const mostUngrouped = 12

// commandsWithHelp returns every command, with the flags that cobra adds when it runs.
func commandsWithHelp() []*cobra.Command {
	var all []*cobra.Command
	for _, root := range Commands() {
		all = append(all, root)
		all = append(all, root.Commands()...)
	}
	for _, cmd := range all {
		cmd.InitDefaultHelpFlag()
		cmd.InitDefaultVersionFlag()
	}
	return all
}

func TestHelpListsEveryFlagOnce(t *testing.T) {
	for _, cmd := range commandsWithHelp() {
		path := cmd.CommandPath()
		help := cmd.UsageString()
		count := 0
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			count++
			entry := regexp.MustCompile(`(?m)^  (-\w,|   ) --` + flag.Name + ` `)
			if n := len(entry.FindAllString(help, -1)); n != 1 {
				t.Errorf("%s lists --%s %d times: put it in one of its flagGroups", path, flag.Name, n)
			}
		})
		if count > mostUngrouped && flagGroups[path] == nil {
			t.Errorf("%s has %d flags: give it flagGroups", path, count)
		}
	}
}

func TestHelpGroupsNameRealFlags(t *testing.T) {
	exists := make(map[string]bool)
	for _, cmd := range commandsWithHelp() {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) { exists[cmd.CommandPath()+" --"+flag.Name] = true })
	}
	for path, groups := range flagGroups {
		for _, group := range groups {
			for name := range strings.FieldsSeq(group.names) {
				// par3send and plan share their groups.
				if !exists[path+" --"+name] && !exists[path+" plan --"+name] && !exists[strings.TrimSuffix(path, " plan")+" --"+name] {
					t.Errorf("%s has no --%s for %q", path, name, group.title)
				}
			}
		}
	}
}

func TestHelpFitsItsWidth(t *testing.T) {
	for _, cmd := range commandsWithHelp() {
		for line := range strings.SplitSeq(cmd.Long+"\n"+cmd.UsageString(), "\n") {
			if len(line) > helpWidth {
				t.Errorf("%s has a line of %d columns: %s", cmd.CommandPath(), len(line), line)
			}
		}
	}
}
