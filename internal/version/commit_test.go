package version

import (
	"runtime/debug"
	"testing"
)

func TestCommitOfEachKindOfBuild(t *testing.T) {
	inGit := func(modified string) []debug.BuildSetting {
		return []debug.BuildSetting{
			{Key: "vcs.revision", Value: "0123456789abcdef0123456789abcdef01234567"},
			{Key: "vcs.modified", Value: modified},
		}
	}
	for want, info := range map[string]*debug.BuildInfo{
		"0123456789ab":          {Settings: inGit("false"), Main: debug.Module{Version: "v0.1.0"}},
		"0123456789ab-modified": {Settings: inGit("true")},
		"ba9876543210":          {Main: debug.Module{Version: "v0.1.1-0.20260102030405-ba9876543210"}},
		"v0.1.0":                {Main: debug.Module{Version: "v0.1.0"}},
		"unknown":               {Main: debug.Module{Version: "(devel)"}},
	} {
		if got := commitOf(info); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
