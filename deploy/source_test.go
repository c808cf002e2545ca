package deploy_test

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func artifact(members string) string {
	return source("app", `"artifacts": [{"file": "a.hex", "empty": true, `+members+`}]`)
}

func TestMistakesAreNamed(t *testing.T) {
	t.Parallel()
	const one = `"regions": {"r": {"start": 0, "length": 4}}, `
	for _, c := range []struct{ text, code, phrase string }{
		{`[]`, "wrong-type", "must be an object"},
		{`{"schema_version": 1}`, "not-a-source", "already stamped"},
		{`{"id": "a"}`, "missing-key", "--version"},
		{source("app", ""), "missing-key", "neither artifacts nor dependencies"},
		{source("", ""), "bad-id", `""`},
		{source("my-app", ""), "bad-id", "underscores"},
		{strings.Replace(artifact(""), "debug", "..", 1), "bad-variant", `".."`},
		{strings.Replace(artifact(""), "1.2.3", "1.02.3", 1), "bad-version", "leading zeros"},
		{strings.Replace(artifact(""), "1.2.3", "v1.2.3", 1), "bad-version", "v1.2.3"},
		{artifact(`"tracability": {}`), "unknown-key", `:2:48: unknown key "tracability" (did you mean "traceability"?)`},
		{artifact(`"entry": 4`), "unknown-key", "entry"},
		{artifact(`"memory": "eprom"`), "bad-value", `"eeprom"`},
		{artifact(`"board": "bluepil"`), "unknown-board", `"bluepill"`},
		{artifact(`"source": "b.hex"`), "conflicting-keys", "empty"},
		{artifact(`"validation": {}, "verification": {}`), "conflicting-keys", "verification"},
		{artifact(`"regions": {"r": {"start": 8}}`), "missing-key", "does not say where"},
		{artifact(`"regions": {"r": {"start": 8, "end": 4}}`), "bad-range", `use "length"`},
		{artifact(`"regions": {"r": {"start": 8, "end": 9, "length": 1}}`), "conflicting-keys", "length"},
		{artifact(`"regions": {"r": {"start": "08000000", "length": 1}}`), "bad-number", "0x08000000"},
		{artifact(`"regions": {"r": {"start": -1, "length": 1.5}}`), "bad-number", "1.5"},
		{artifact(`"regions": {"r": {"start": "0xFFFFFFFFFFFFFFFF", "length": 2}}`), "bad-range", "64 bits"},
		{artifact(`"regions": {"r": {"start": 0, "length": 1, "fill": 256}}`), "bad-number", "255"},
		{artifact(`"regions": {"r": {"start": 0, "length": "4G", "fill": 0}}`), "image-too-large", "1 GiB"},
		{artifact(`"regions": {"r": {"symbol": "v"}}`), "not-elf", "ELF"},
		{artifact(one + `"traceability": {"f": {"format": "string", "region": "r"}}`), "missing-key", `"value"`},
		{artifact(one + `"traceability": {"f": {"format": "crc32", "region": "r", "over": "r", "poly": 7}}`), "conflicting-keys", "poly"},
		{artifact(one + "\"traceability\": {\"f\": {\"format\": \"u8\", \"region\": \"r\",\n\"value\": 256}}"), "value-too-large", ":3:10: "},
		{source("app", `"artifacts": [{"file": "a.elf", "empty": true}]`), "not-elf", `as "source"`},
		{source("app", `"artifacts": [{"file": "a.hex"}]`), "not-found", "--input"},
		{source("app", `"artifacts": [{"file": "a.hex", "source": "build\release\bin.hex"}]`), "bad-path", "backslash"},
		{source("app", `"artifacts": [{"file": "nul.hex", "empty": true}]`), "unsafe-name", "device"},
		{source("app", `"artifacts": [{"file": "x/a.hex", "empty": true}, {"file": "A.hex", "empty": true}]`), "duplicate-file", "A.hex"},
		{constant("app", 0, 0, "", `"attachments": {"map": "a.map"}`), "not-found", "a.map"},
		{constant("app", 0, 0, "", `"attachments": {"all": "."}`), "bad-path", "regular file"},
		{constant("app", 0, 0, "", `"authors": [{"email": "a@example.com"}]`), "missing-key", `"name"`},
		{constant("app", 0, 0, "", `"scm": {"repository": "/home/me/app"}`), "bad-repository", "link"},
		{source("app", `"dependencies": {"boot": {"version": "latest"}}`), "bad-version", "^1.2"},
		{source("app", `"dependencies": {"../boot": "1.0.0"}`), "bad-id", "../boot"},
	} {
		_, err := stamp(t, c.text, deploy.StampOptions{})
		wantProblem(t, err, c.code, c.phrase)
	}
}

func TestEachMistakeIsReportedOnceAndAllTogether(t *testing.T) {
	t.Parallel()
	_, err := stamp(t, source("app", `"licence": "MIT",
"artifacts": [{"file": "a.hex", "source": "gone.elf",
"regions": {"a": {"start": "${var.base}", "length": 4},
"b": {"symbol": "v"}, "c": {"start": 0, "length": 4}},
"traceability": {"f": {"format": "u8", "value": 1, "region": "a"},
"g": {"format": "crc23", "over": "b", "region": "c"},
"h": {"format": "u8", "value": 1, "region": "d"}}}],
"name": "again"`), deploy.StampOptions{})
	var lines []string
	for _, one := range problem.List(err) {
		_, place, _ := strings.Cut(one.Error(), deploy.SourceName+":")
		lines = append(lines, place[:1])
	}
	if got := strings.Join(lines, " "); got != "2 3 4 7 8 9" {
		t.Errorf("problems on lines %s:\n%v", got, err)
	}
}

func TestEveryFieldOfTheSpecification(t *testing.T) {
	t.Parallel()
	folder := project(t, files{
		"fw/fwpkg.json": constant("app", 0, 0, `"x-tool": {"v": "${version}"}`, `
			"$schema": "${kept}", "keywords": ["motor"],
			"license": {"name": "apache-2.0 OR mit", "link": "/LICENSE"},
			"authors": ["Example Ltd", {"name": "Team", "email": "team@example.com", "role": "owner"}],
			"maintainers": ["Example Ltd"],
			"scm": {"repository": "git@example.com:team/app.git", "baseline": "abc"},
			"attachments": {"map": "build\\${variant}\\a.map", "x-old": "../old/A.map", "same": "./build/debug/a.map",
				"manual": "https://example.com/${id}"}`),
		"fw/build/debug/a.map": "new", "old/A.map": "old", "LICENSE": "terms", ".git": "",
	})
	tree := stored(must(stampAt(filepath.Join(folder, "fw"), deploy.StampOptions{})).Root)
	want := deploy.Metainfo{
		Ref: deploy.Ref{ID: "app", Version: "1.2.3", Variant: "debug"}, Name: "N", Description: "D", Keywords: []string{"motor"},
		License:     deploy.License{Name: "Apache-2.0 OR MIT", Link: "LICENSE", SPDX: true},
		Authors:     []deploy.Person{{Name: "Example Ltd"}, {Name: "Team", Email: "team@example.com"}},
		Maintainers: []deploy.Person{{Name: "Example Ltd"}},
		SCM:         deploy.SCM{Repository: "https://example.com/team/app", Baseline: "abc"},
		Attachments: []deploy.Attachment{
			{Name: "map", File: "a.map"}, {Name: "x-old", File: "2/A.map"}, {Name: "same", File: "a.map"},
			{Name: "manual", URL: "https://example.com/app"},
		},
	}
	if got := must(deploy.Open(tree)).Metainfo(); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if got := fmt.Sprintf("%s %s %s", tree["a.map"].Data, tree["2/A.map"].Data, tree["LICENSE"].Data); got != "new old terms" {
		t.Errorf("the attachments hold %q", got)
	}
	text := string(tree[deploy.MetainfoName].Data)
	for _, kept := range []string{`"$schema": "${kept}"`, `"v": "1.2.3"`, `"role": "owner"`} {
		if !strings.Contains(text, kept) {
			t.Errorf("%s is not kept in %s", kept, text)
		}
	}
}

func TestLicenceTextIsKept(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"All rights reserved, © Example Ltd", "MIT or so", "(", "MIT AND (", "MIT WITH", "LicenseRef-"} {
		product := must(stamp(t, constant("app", 0, 0, "", fmt.Sprintf(`"license": %q`, text)), deploy.StampOptions{}))
		if got := product.Root.Metainfo().License; got != (deploy.License{Name: text}) {
			t.Errorf("%q became %+v", text, got)
		}
	}
}

func TestInputs(t *testing.T) {
	t.Parallel()
	folder := project(t, files{
		deploy.SourceName: source("app", `"artifacts": [{"file": "a.hex"}, {"file": "b.hex", "source": "b.bin", "address": "1K"}]`),
		"a.hex":           intelHex(map[uint64]string{0: "a"}), "b.bin": "\x01", "x=1.bin": "\x02",
	})
	other := filepath.Join(folder, "x=1.bin")
	artifacts := must(stampAt(folder, deploy.StampOptions{Inputs: []string{"1=" + other}})).Root.Artifacts()
	if bytesAt(artifacts[0].Image, 0, 1) != "a" || bytesAt(artifacts[1].Image, 1024, 1) != "\x02" {
		t.Errorf("got %v and %v", artifacts[0].Image.Segments(), artifacts[1].Image.Segments())
	}
	for phrase, inputs := range map[string][]string{
		"INDEX=FILE": {other}, "counted from 0": {"2=" + other}, "two inputs": {"0=a", "0=b"}, "names no file": {"0="},
	} {
		_, err := stampAt(folder, deploy.StampOptions{Inputs: inputs})
		wantProblem(t, err, "bad-input", phrase)
	}
}

func TestFlagsGiveTheSameDigestAsTheFile(t *testing.T) {
	t.Parallel()
	const rest = `"artifacts": [{"file": "${id}.hex", "empty": true}]`
	fromFile := must(stamp(t, source("app", rest), deploy.StampOptions{}))
	fromFlags := must(stamp(t, "{"+rest+`, "version": "${git.version}"}`,
		deploy.StampOptions{ID: "app", Name: "N", Description: "D", Version: "v1.2.3", Variant: "debug"}))
	if differences := must(fromFile.Root.Manifest()).Differences(must(fromFlags.Root.Manifest())); differences != nil {
		t.Error(differences)
	}
}

func TestVariantsThatAreBuilt(t *testing.T) {
	t.Parallel()
	folder := project(t, files{
		deploy.SourceName: source("app", `"artifacts": [{"file": "${id}-${version}-${variant}.hex"},
			{"file": "b.hex", "source": "out\\b-${variant}/${variant}.elf"}]`),
		"app-1.2.3-rev.2.hex": "", "app-1.2.2-old.hex": "", "out/b-release/release.elf": "", "out/b-failed/log": "",
	})
	if got := fmt.Sprint(must(deploy.ReadSource(folder)).Variants()); got != "[debug release rev.2]" {
		t.Errorf("got %s", got)
	}
}
