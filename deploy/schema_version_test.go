package deploy

import (
	"os"
	"strings"
	"testing"
)

func TestAPackageStatesTheLowestSchemaVersion(t *testing.T) {
	t.Parallel()
	golden, err := os.ReadFile("testdata/metainfo.json")
	if err != nil {
		t.Fatal(err)
	}
	root := parsed(t, golden).Root
	root.Delete(versionKey, "files", sealKey)
	for text, want := range map[string]uint64{
		string(root.JSON()): 1,
		`{"x-new": {"trim": 4}, "authors": [{"name": "N", "usb": 1}], "attachments": {"trim": "a"}, "license": "MIT"}`: 1,
		`{"artifacts": [{"regions": {"trim": {"start": 0, "end": 1, "x-self": 1}}}]}`:                                  1,
		`{"new": 1}`:                                                       2,
		`{"scm": {"tag_prefix": "fw-v"}}`:                                  2,
		`{"artifacts": [{}, {"usb": null}]}`:                               2,
		`{"artifacts": [{"format": "elf"}]}`:                               2,
		`{"artifacts": [{"regions": {"r": {"start": 4, "end": 4}}}]}`:      2,
		`{"artifacts": [{"regions": {"r": {"end": 4, "trim": 4}}}]}`:       2,
		`{"artifacts": [{"traceability": {"x-f": {"format": "md5"}}}]}`:    2,
		`{"artifacts": [{"traceability": {"f": {"self": "skip"}}}]}`:       2,
		`{"artifacts": [{"validation": {"v": {"format": "fletcher32"}}}]}`: 2,
	} {
		if got := schemaVersionOf(parsed(t, []byte(text)).Root); got != want {
			t.Errorf("got version %d, want %d, for %.200s", got, want, strings.TrimSpace(text))
		}
	}
}
