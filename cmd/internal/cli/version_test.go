package cli

import (
	"runtime/debug"
	"testing"
)

func TestVersionTellsHowItWasBuilt(t *testing.T) {
	built := func(version string, settings ...debug.BuildSetting) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Version: version}, Settings: settings}
	}
	dirty := []debug.BuildSetting{{Key: "vcs.revision", Value: "abc"}, {Key: "vcs.modified", Value: "true"}}
	for name, test := range map[string]struct {
		release string
		build   *debug.BuildInfo
		want    versionResult
	}{
		"make dist":          {"1.2.3", built("(devel)"), versionResult{Version: "1.2.3"}},
		"go install":         {"", built("v1.2.3"), versionResult{Version: "1.2.3"}},
		"a changed checkout": {"", built("v1.2.3+dirty", dirty...), versionResult{Version: "1.2.3+dirty", Commit: "abc", Modified: true}},
		"no checkout":        {"", built("(devel)"), versionResult{Version: "unversioned"}},
		"no build info":      {"", nil, versionResult{Version: "unversioned"}},
	} {
		got := versionOf(test.release, test.build)
		if got.Go, got.Platform = "", ""; got != test.want {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
