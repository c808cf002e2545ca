package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
)

// versionResult says which build this is.
type versionResult struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Modified bool   `json:"modified,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

// version prefers what the build was given, then what the Go tool recorded
// of the module or the checkout. With neither it says so, and invents nothing.
func (p Program) version() versionResult {
	build, _ := debug.ReadBuildInfo()
	return versionOf(p.Release, build)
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

// Version is the line that the command "version" prints.
func (p Program) Version() string { return p.version().String() }

func (v versionResult) Render(out *Printer) { out.Linef("%s", v.String()) }

func (v versionResult) String() string {
	details := []string{v.Go, v.Platform}
	if v.Commit != "" {
		details = append(details, "commit "+v.Commit)
	}
	if v.Modified {
		details = append(details, "with uncommitted changes")
	}
	return fmt.Sprintf("fwpkg %s (%s)", v.Version, strings.Join(details, ", "))
}
