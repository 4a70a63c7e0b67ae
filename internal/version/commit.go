package version

import (
	"regexp"
	"runtime/debug"
	"strings"
)

// commit is set by the linker, in the form of [Commit]. Go notes none itself in a
// linked work tree, or outside of git.
var commit string

// hashDigits is how much of a hash Go's own module versions keep.
const hashDigits = 12

// pseudoVersion matches the version of a module that was fetched at a commit with no tag.
var pseudoVersion = regexp.MustCompile(`\d{14}-([0-9a-f]{12})$`)

// Commit names what this program was built from: a hash or a tag, with "-modified"
// after it if the files differed from that. It is "unknown" if the build did not say.
// It is only for people to read: nothing that we send or store depends on it.
func Commit() string {
	if commit != "" {
		return commit
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = new(debug.BuildInfo)
	}
	return commitOf(info)
}

func commitOf(info *debug.BuildInfo) string {
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	if hash := settings["vcs.revision"]; hash != "" {
		hash = hash[:min(len(hash), hashDigits)]
		if settings["vcs.modified"] == "true" {
			return hash + "-modified"
		}
		return hash
	}
	if match := pseudoVersion.FindStringSubmatch(info.Main.Version); match != nil {
		return match[1]
	}
	if strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	return "unknown"
}
