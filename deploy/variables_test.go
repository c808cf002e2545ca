package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// expanding is a source whose first keyword is text.
func expanding(text string) string { return constant("app", 0, 0, "", `"keywords": ["`+text+`"]`) }

func TestVariables(t *testing.T) {
	t.Setenv("PATH", "") // nothing here may need git
	t.Setenv("BUILD", "${id}")
	t.Setenv("SOURCE_DATE_EPOCH", "1700000000")
	for text, want := range map[string]string{
		"${id} ${name} ${variant} ${time}":                     "app N debug 1700000000",
		"${version.major}/${version.minor}/${version.patch} $": "1/2/3 $",
		"$${id} $$${id} $id":                                   "${id} $${id} $id",
		"${env.BUILD} ${var.a}":                                "${id} ${env.HOME}",
	} {
		product := must(stamp(t, expanding(text), deploy.StampOptions{Set: map[string]string{"a": "${env.HOME}"}}))
		if got := must(deploy.Open(stored(product.Root))).Metainfo().Keywords[0]; got != want {
			t.Errorf("%s gave %q, want %q", text, got, want)
		}
	}
	for _, c := range []struct{ text, code, phrase string }{
		{expanding("${verison}"), "unknown-variable", `did you mean "version"`},
		{expanding("${env.FWPKG_UNSET}"), "unknown-variable", "FWPKG_UNSET"},
		{expanding("${var.rev}"), "unknown-variable", "--set rev="},
		{expanding("${scm.baseline}"), "unknown-variable", "baseline"},
		{expanding("${id"), "bad-variable", "never closed"},
		{expanding("${unit.serial}"), "bad-variable", "only when flashing"},
		{expanding("${git.commit}"), "no-git", "install git"},
		{strings.NewReplacer(`"N"`, `"${variant}"`, "debug", "${name}").Replace(expanding("")), "circular-variable", "name -> variant -> name"},
		{strings.Replace(expanding(strings.Repeat("${name}", 5000)), `"N"`, `"`+strings.Repeat("n", 5000)+`"`, 1), "limit", "16 MiB"},
	} {
		_, err := stamp(t, c.text, deploy.StampOptions{})
		wantProblem(t, err, c.code, c.phrase)
	}
}

func TestAVariableMayGiveAnAbsolutePath(t *testing.T) {
	t.Parallel()
	build := project(t, files{"a.hex": intelHex(map[uint64]string{0: "a"})})
	product := must(stamp(t, source("app", `"artifacts": [{"file": "${var.build}/a.hex"}]`), deploy.StampOptions{Set: map[string]string{"build": build}}))
	if text := string(must(product.Root.Manifest()).JSON); strings.Contains(text, "project") || !strings.Contains(text, `"file": "a.hex"`) {
		t.Errorf("a path of this machine is stored: %s", text)
	}
}

func TestOnlyUnitVariablesStayOpen(t *testing.T) {
	t.Parallel()
	product := must(stamp(t, artifact(`"regions": {"r": {"start": 0, "length": 32}},
		"traceability": {"f": {"format": "string", "region": "r", "value": "${id}-${unit.serial}-$${unit.a}${var.v}"}}`),
		deploy.StampOptions{Set: map[string]string{"v": "${unit.b}"}}))
	opened := must(deploy.Open(stored(product.Root))).Artifacts()[0]
	filled := must(opened.Layout.FillUnit(opened.Image, map[string]string{"serial": "7"}, nil))
	if got := strings.TrimRight(bytesAt(filled, 0, 32), "\x00"); got != "app-7-${unit.a}${unit.b}" {
		t.Errorf("got %q", got)
	}
}

func TestGitVariables(t *testing.T) {
	testenv.Tool(t, "git")
	t.Setenv("GIT_CONFIG_GLOBAL", os.DevNull)
	t.Setenv("GIT_CONFIG_NOSYSTEM", "1")
	t.Setenv("GIT_COMMITTER_DATE", "1600000000 +0000")
	t.Setenv("SOURCE_DATE_EPOCH", "")
	folder := project(t, files{deploy.SourceName: expanding("${git.version} ${git.commit} ${git.remote} ${time}"), "main.c": ""})
	git := func(args string) string {
		command := exec.Command("git", strings.Fields("-c user.name=Example -c user.email=ci@example.com "+args)...)
		command.Dir = folder
		return strings.TrimSpace(string(must(command.Output())))
	}
	want := func(version, link string, warnings int) {
		t.Helper()
		product := must(stampAt(folder, deploy.StampOptions{}))
		if got, want := product.Root.Metainfo().Keywords[0], version+" "+git("rev-parse HEAD")+" "+link+" 1600000000"; got != want || len(product.Warnings) != warnings {
			t.Errorf("got %q with %q, want %q", got, product.Warnings, want)
		}
	}
	git("init")
	git("add .")
	git("commit -m first")
	_, err := stampAt(folder, deploy.StampOptions{})
	wantProblem(t, err, "no-tag", "[no-remote]")

	git("tag v2.0.0-rc.1")
	git("remote add origin unset")
	for _, address := range []string{
		"https://ci:secret@example.com/team/app.git", "git@example.com:team/app.git", "ssh://git@example.com:2222/team/app",
		"https://example.com/team/app.git?access_token=secret",
	} {
		git("remote set-url origin " + address)
		want("2.0.0-rc.1", "https://example.com/team/app", 0)
	}

	git("commit --allow-empty -m second")
	git("tag nightly")
	must(0, os.WriteFile(filepath.Join(folder, "main.c"), []byte("changed"), 0o644))
	want("2.0.0-rc.1+1.g"+git("rev-parse HEAD")[:7], "https://example.com/team/app", 1)
	_, err = stampAt(folder, deploy.StampOptions{Strict: true})
	wantProblem(t, err, "strict", "uncommitted")

	// git prefers the annotated tag, and takes a date for a version.
	git("tag -a -m candidate v2.0.0-rc.2")
	git("tag v2.0.0")
	want("2.0.0", "https://example.com/team/app", 1)
	git("commit -a -m third")
	git("tag 2024.01.05")
	git("tag v2.0.0.1")
	want("2.0.0+1.g"+git("rev-parse HEAD")[:7], "https://example.com/team/app", 0)

	git("remote set-url origin ../mirror")
	_, err = stampAt(folder, deploy.StampOptions{})
	wantProblem(t, err, "bad-repository", `remote "origin"`)
}
