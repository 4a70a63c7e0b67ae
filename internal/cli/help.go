package cli

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// helpWidth is the column at which the flags' descriptions wrap.
const helpWidth = 100

// A flagGroup is a heading in the help, and the flags under it.
type flagGroup struct {
	title string
	names string // in order, with spaces between
}

// sendGroups serve par3send and plan, which has only some of the flags.
var sendGroups = []flagGroup{
	{"Where to send", "to interface ttl mtu"},
	{"What to send", "size image files-from exclude base compress name comment"},
	{"Rate and protection", "rate max-rate loss outage redundancy rounds top-up"},
	{"Confirmation", "confirm wait min-rate timeout"},
	{"Mirror", "mirror since last"},
	{"Watched folder", "watch settle first after-send"},
	{"Feed", "feed flush heartbeat"},
	{"Keys", "identity secret encrypt-to trust insecure"},
	{"Tuning and testing", "format code memory impair"},
	{"Output", "json help version"},
}

// flagGroups has the headings of each command with many flags, by its path.
var flagGroups = map[string][]flagGroup{
	"par3send":      sendGroups,
	"par3send plan": sendGroups,
	"par3send simulate": {
		{"Trials", "size impair trials seed"},
		{"Rate and protection", "rate max-rate loss outage redundancy rounds"},
		{"Tuning", "mtu format code memory"},
		{"Output", "sweep json help"},
	},
	"par3send create": {
		{"What to protect", "files-from exclude base parent metadata"},
		{"What to write", "redundancy volumes data inside comment"},
		{"Tuning", "block-size dedup format code memory"},
		{"Output", "json help"},
	},
	"par3recv": {
		{"Where to listen", "listen interface feedback"},
		{"Where to deliver", "out existing image feed save save-data"},
		{"What to accept", "name include mirror unsafe-links"},
		{"When to stop", "once timeout"},
		{"Keys", "trust secret identity insecure"},
		{"Limits", "max-size max-files memory keep-partial"},
		{"Output and monitoring", "exec metrics json help version"},
	},
	"par3recv repair": {
		{"What to repair", "base renew metadata unsafe-links"},
		{"How to write", "in-place purge partial"},
		{"Trust and limits", "trust max-size max-files memory"},
		{"Output", "json help"},
	},
}

// usageTemplate is cobra's, with flagHelp in place of its lists of flags.
const usageTemplate = `Usage:{{if .Runnable}}
  {{.UseLine}}{{end}}{{if .HasAvailableSubCommands}}
  {{.CommandPath}} [command]{{end}}{{if .HasExample}}

Examples:
{{.Example}}{{end}}{{if .HasAvailableSubCommands}}

Commands:{{range .Commands}}{{if or .IsAvailableCommand (eq .Name "help")}}
  {{rpad .Name .NamePadding}} {{.Short}}{{end}}{{end}}{{end}}
{{flagHelp .}}{{if .HasAvailableSubCommands}}
Use "{{.CommandPath}} [command] --help" for more information about a command.
{{end}}` + exitCodes

// flagHelp lists a command's flags, under its headings if it has any.
func flagHelp(cmd *cobra.Command) string {
	groups, grouped := flagGroups[cmd.CommandPath()]
	if !grouped {
		return "\nFlags:\n" + cmd.Flags().FlagUsagesWrapped(helpWidth)
	}
	var help strings.Builder
	for _, group := range groups {
		var flags pflag.FlagSet // a zero set keeps its order
		for name := range strings.FieldsSeq(group.names) {
			if flag := cmd.Flag(name); flag != nil {
				flags.AddFlag(flag)
			}
		}
		if flags.HasFlags() {
			help.WriteString("\n" + group.title + ":\n" + flags.FlagUsagesWrapped(helpWidth))
		}
	}
	return help.String()
}
