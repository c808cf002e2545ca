package deploy_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func sampleProject(t testing.TB, output string) string {
	return project(t, files{
		deploy.SourceName: source("app", `"attachments": {"map": "a.map"}, "artifacts": [{"file": "`+output+`", "source": "in.hex",
			"regions": {"app": {"start": "1K", "length": 16}, "v": {"start": "0x500", "length": 3}, "own": {"start": "0x480", "end": "0x490", "preserve": true}},
			"traceability": {"v": {"format": "semver-min8", "value": "${version}", "region": "v"}},
			"verification": {"v": {"region": "v", "address": "0x500"}}}]`),
		"in.hex": ":0400000500000401F2\n" + intelHex(map[uint64]string{1024: "code"}), "a.map": "map",
	})
}

func sample(t testing.TB) *deploy.Package {
	return must(stampAt(sampleProject(t, "a.hex"), deploy.StampOptions{})).Root
}

// The stored form may never change: a release that is stamped again must keep its digest.
func TestStoredFormIsFixed(t *testing.T) {
	t.Parallel()
	want := must(os.ReadFile("testdata/metainfo.json"))
	if got := must(sample(t).Manifest()).JSON; !bytes.Equal(got, want) {
		t.Errorf("got %s", got)
	}
}

func TestEveryFormatOpensToTheStampedImage(t *testing.T) {
	t.Parallel()
	for _, extension := range []string{"hex", "srec", "txt", "bin", "dfu", "dfu.bin", "uf2"} {
		folders := []string{sampleProject(t, "a."+extension)}
		if extension != "uf2" { // which cannot be empty
			folders = append(folders, project(t, files{deploy.SourceName: source("app", `"artifacts": [{"empty": true, "file": "a.`+extension+`"}]`)}))
		}
		for _, folder := range folders {
			product := must(stampAt(folder, deploy.StampOptions{}))
			opened := must(deploy.Open(stored(product.Root)))
			want, got := product.Root.Artifacts()[0], opened.Artifacts()[0]
			wantEntry, _ := want.Image.Entry()
			if entry, _ := got.Image.Entry(); entry != wantEntry || !reflect.DeepEqual(got.Image.Segments(), want.Image.Segments()) {
				t.Errorf("%s: got %v with entry %d, want %v", extension, got.Image.Segments(), entry, want.Image.Segments())
			}
			if got.Image = want.Image; !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, want %+v", extension, got, want)
			}
			if !reflect.DeepEqual(stored(opened), stored(product.Root)) {
				t.Errorf("%s: a copy differs", extension)
			}
		}
	}
}

func TestOneChangedByteIsRefusedByName(t *testing.T) {
	t.Parallel()
	tree := stored(sample(t))
	for name, file := range tree {
		for i := range file.Data {
			for _, flip := range []byte{0x01, 0x2A} { // the second turns a space into a line break
				file.Data[i] ^= flip
				if _, err := deploy.Open(tree); err == nil || !strings.Contains(err.Error(), name) {
					t.Fatalf("byte %d of %s: got %v", i, name, err)
				}
				file.Data[i] ^= flip
			}
		}
	}
	must(deploy.Open(tree))
}

func TestDamagedPackages(t *testing.T) {
	t.Parallel()
	whole := stored(sample(t))
	metainfo := string(whole[deploy.MetainfoName].Data)
	unsealed := regexp.MustCompile(`,\n  "metainfo_sha256".*`).ReplaceAllString(metainfo, "")
	text := func(content string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(content)} }
	edited := func(old, now string) *fstest.MapFile { return text(strings.ReplaceAll(unsealed, old, now)) }
	type damage struct {
		name         string
		file         *fstest.MapFile
		code, phrase string
	}
	cases := []damage{
		{"a.map", nil, "missing-file", "a.map"},
		{"a.map", text("map and more"), "hash-mismatch", "a.map is longer"},
		{"a.map", &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("copy")}, "unsafe-file", "a.map"},
		{"a.map", &fstest.MapFile{Mode: fs.ModeNamedPipe, Data: []byte("map")}, "unsafe-file", "a.map"},
		{deploy.SignatureName, text(strings.Repeat("x", 1<<17)), "limit", deploy.SignatureName},
		{deploy.MetainfoName, text(strings.ReplaceAll(metainfo, "\n", "\r\n")), "hash-mismatch", "CRLF"},
		{deploy.MetainfoName, text(`{"schema_version": 3, "all": "new", "metainfo_sha256": ""}`), "newer-format", "newer fwpkg"},
		{deploy.MetainfoName, text(source("app", "")), "not-a-package", "fwpkg stamp"},
		{deploy.MetainfoName, edited(`"size": 3,`, `"size": 4294967297,`), "limit", "4 GiB"},
		{deploy.MetainfoName, edited(`"map": "a.map"`, `"map": "b.map"`), "unlisted-file", "b.map"},
		{deploy.MetainfoName, edited(`"name": "N"`, `"name": "N", "board": "/etc/board.json"`), "unlisted-file", "board.json"},
		{deploy.MetainfoName, edited(`"debug"`, `".."`), "bad-variant", ".."},
		{deploy.MetainfoName, edited("a.map", "linked/a.map"), "unsafe-file", "linked"},
	}
	for _, name := range []string{"../a", "/a", "b/../../a", `..\\a`, "C:a", "a:stream", "aux.txt", "b/COM1", "a.", "a ", "b//a", `a\n`, "METAIN~1.JSO"} {
		cases = append(cases, damage{deploy.MetainfoName, edited("a.map", name), "unsafe-name", ""})
	}
	for _, name := range []string{"A.HEX", "Metainfo.json", "metainfo.json.minisig", "a.hex/b"} {
		cases = append(cases, damage{deploy.MetainfoName, edited("a.map", name), "duplicate-file", name})
	}
	for _, c := range cases {
		tree := maps.Clone(whole)
		tree["copy"], tree["real/a.map"] = text("map"), text("map")
		tree["linked"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("real")}
		if tree[c.name] = c.file; c.file == nil {
			delete(tree, c.name)
		}
		_, err := deploy.Open(tree)
		wantProblem(t, err, c.code, c.phrase)
	}
	whole[deploy.MetainfoName] = text(unsealed)
	must(deploy.Open(whole))
}

func TestAFileThatChangesAfterHashingIsRefused(t *testing.T) {
	t.Parallel()
	folder := sampleProject(t, "a.hex")
	pkg := must(stampAt(folder, deploy.StampOptions{})).Root
	must(pkg.Digest())
	must(0, os.WriteFile(filepath.Join(folder, "a.map"), []byte("MAP"), 0o644))
	_, err := pkg.Write(t.Context(), func(name string) (io.WriteCloser, error) {
		if name == deploy.MetainfoName {
			t.Error("the package was completed")
		}
		return &memoryFile{file: new(fstest.MapFile)}, nil
	})
	wantProblem(t, err, "hash-mismatch", "a.map")
}

type failingFile struct {
	room int
	fail func() error
}

func (f *failingFile) Close() error { return nil }

func (f *failingFile) Write(data []byte) (int, error) {
	if f.room -= len(data); f.room < 0 {
		return 0, f.fail()
	}
	return len(data), nil
}

func TestALargeFileIsStreamed(t *testing.T) {
	t.Parallel()
	pkg := must(stamp(t, artifact(`"regions": {"r": {"start": 0, "length": "1M", "fill": 7}}`), deploy.StampOptions{})).Root
	full := errors.New("disk full")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, c := range []struct {
		want error
		fail func() error
	}{{full, func() error { return full }}, {context.Canceled, func() error { cancel(); return nil }}} {
		_, err := pkg.Write(ctx, func(string) (io.WriteCloser, error) { return &failingFile{300_000, c.fail}, nil })
		if !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
	if image := must(deploy.Open(stored(pkg))).Artifacts()[0].Image; bytesAt(image, 0, 1<<20) != strings.Repeat("\x07", 1<<20) {
		t.Error("the image differs")
	}
}

func TestCopyChecksADownload(t *testing.T) {
	t.Parallel()
	listed := must(sample(t).Manifest()).Files[1]
	for content, good := range map[string]bool{"map": true, "ma": false, "nap": false, "map and more": false} {
		var copied bytes.Buffer
		err := listed.Copy(&copied, strings.NewReader(content))
		if problem.Is(err, "hash-mismatch") == good || copied.Len() > len("map")+1 {
			t.Errorf("%q: copied %q, %v", content, &copied, err)
		}
	}
}

func TestDifferences(t *testing.T) {
	t.Parallel()
	other := must(stampAt(sampleProject(t, "a.hex"), deploy.StampOptions{Version: "1.2.4", Name: "M"})).Root
	got := fmt.Sprint(must(sample(t).Manifest()).Differences(must(other.Manifest())))
	for _, want := range []string{"file a.hex differs", `name: "N" becomes "M"`, `artifacts.0.traceability.v.value: "1.2.3" becomes "1.2.4"`} {
		if !strings.Contains(got, want) || strings.Contains(got, "a.map") {
			t.Errorf("want %s in %s", want, got)
		}
	}
}
