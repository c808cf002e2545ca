package deploy_test

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/fwpkg/fwpkg/deploy"
)

// FuzzSource holds that whatever stamps also opens and verifies.
func FuzzSource(f *testing.F) {
	folder := sampleProject(f, "a.hex")
	path := filepath.Join(folder, deploy.SourceName)
	f.Add(must(os.ReadFile(path)))
	f.Add(must(os.ReadFile("testdata/every-key.json")))
	f.Add([]byte(constant("app", 0, 1, `"memory": "eeprom", "format": "uf2"`, `"license": "MIT OR (0BSD AND Zlib)", "scm": {"baseline": "${name}$${"}`)))
	f.Add([]byte(artifact(`"regions": {"s": {"start": 0, "end": 8}, "c": {"start": 8, "length": 4}}, "traceability": {
		"s": {"format": "string", "value": "${unit.n}", "region": "s"}, "c": {"format": "crc32", "over": "s", "region": "c"}}`)))
	f.Add([]byte(source("app", `"artifacts": [{"file": "a.hex", "source": "in.hex", "regions": {"a": {"start": 0, "length": 9999, "trim": 4}, "c": {"start": "a.end", "end": "n"},
		"n": {"start": "a.end+4", "length": 4}}, "traceability": {"n": {"format": "length", "over": "a", "region": "n"},
		"c": {"format": "sum32", "word": 2, "negate": true, "self": "ff", "over": ["a", "c"], "region": "c"}}}]`)))
	// Paths must stay in the test's folder, and fills small enough to be quick.
	unwanted := regexp.MustCompile(`\.\.|\\|\x00|\$\{(env|git)|"/|[0-9a-fA-F_]{7}|[0-9_]\s*[mMgG]`)
	f.Fuzz(func(t *testing.T, text []byte) {
		if unwanted.Match(bytes.ReplaceAll(text, []byte("0x0800_0000"), nil)) {
			return
		}
		must(0, os.WriteFile(path, text, 0o644))
		product, err := stampAt(path, deploy.StampOptions{})
		if err != nil {
			return
		}
		if _, err := product.Root.Manifest(); err != nil && !strings.HasPrefix(err.Error(), deploy.MetainfoName) {
			return // the file's format cannot hold the image
		}
		opened := must(deploy.Open(stored(product.Root)))
		must(must(deploy.Load(t.Context(), opened, nil)).Verify())
	})
}

// FuzzStoredMetainfo holds that no metainfo.json crashes a reader or names a file outside its folder.
func FuzzStoredMetainfo(f *testing.F) {
	whole := stored(sample(f))
	seal := regexp.MustCompile(`,\n  "metainfo_sha256".*`)
	store := new(shelf)
	store.add(f, constant("boot", 0, 0, "", ""), "")
	for _, pkg := range []*deploy.Package{
		sample(f), must(stampAt(sampleProject(f, "a.bin"), deploy.StampOptions{})).Root, store.add(f, deployment(`"boot": "^1"`), ""),
	} {
		f.Add(seal.ReplaceAll(must(pkg.Manifest()).JSON, nil))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		manifest, err := deploy.ReadManifest(text)
		if err != nil {
			return
		}
		for _, file := range manifest.Files {
			if name := manifest.Path() + "/" + file.Name; !fs.ValidPath(name) || !filepath.IsLocal(name) {
				t.Fatalf("%q is accepted", name)
			}
		}
		tree := maps.Clone(whole)
		tree[deploy.MetainfoName] = &fstest.MapFile{Data: text}
		if opened, err := deploy.Open(tree); err == nil {
			if product, err := deploy.Load(t.Context(), opened, store); err == nil {
				_, _ = product.Verify()
			}
		}
	})
}
