package main

import (
	"runtime"
	"runtime/debug"
	"strings"
)

// releaseVersion is set by the Makefile, through the linker.
var releaseVersion string

// versionResult says which build this is.
type versionResult struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Modified bool   `json:"modified,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// currentVersion prefers what the Makefile said, then what the Go tool recorded
// of the module or the checkout. With neither it says so, and invents nothing.
func currentVersion() versionResult {
	build, _ := debug.ReadBuildInfo()
	return versionOf(releaseVersion, build)
}

func versionOf(release string, build *debug.BuildInfo) versionResult {
	version := versionResult{Version: release, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if build != nil {
		if release == "" && build.Main.Version != "(devel)" {
			version.Version = build.Main.Version
		}
		for _, setting := range build.Settings {
			switch setting.Key {
			case "vcs.revision":
				version.Commit = setting.Value
			case "vcs.modified":
				version.Modified = setting.Value == "true"
			}
		}
	}
	version.Version = strings.TrimPrefix(version.Version, "v")
	if version.Version == "" {
		version.Version = "unversioned"
	}
	return version
}

func (v versionResult) render(out *printer) {
	details := []string{v.Go, v.Platform}
	if v.Commit != "" {
		details = append(details, "commit "+v.Commit)
	}
	if v.Modified {
		details = append(details, "with uncommitted changes")
	}
	out.linef("fwpkg %s (%s)", v.Version, strings.Join(details, ", "))
}
