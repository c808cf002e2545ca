package deploy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func deployment(dependencies string) string {
	return source("kit", `"dependencies": {`+dependencies+`}`)
}

func describe(product *deploy.Product) string {
	var images []string
	for _, composed := range must(deploy.Compose(product.Parts()...)) {
		images = append(images, strings.TrimSpace(fmt.Sprintf("%s %s %s %s", composed.Target, composed.Memory, bytesAt(composed.Image, 0, 2), composed.Board)))
	}
	return strings.Join(images, "; ")
}

func TestALockMeansExactlyThoseBytes(t *testing.T) {
	t.Parallel()
	store := new(shelf)
	store.add(t, constant("boot", 0, 'a', "", ""), "1.0.0")
	store.add(t, constant("app", 1, 'x', "", `"dependencies": {"boot": "^1"}`), "1.0.0")
	kit := store.add(t, deployment(`"app": {"version": "1.0.0"}`), "")
	store.add(t, constant("boot", 0, 'b', "", ""), "1.1.0")

	if got := describe(must(deploy.Load(t.Context(), kit, store))); got != "main flash ax" {
		t.Errorf("the locked product is %s", got)
	}
	outer := source("outer", `"dependencies": {"kit": "1.2.3"}`)
	if got := describe(must(stamp(t, outer, deploy.StampOptions{Catalog: store}))); got != "main flash bx" {
		t.Errorf("as a dependency its ranges should count, but it is %s", got)
	}

	store.deprecated = "boot@1.0.0"
	if got := must(deploy.Load(t.Context(), kit, store)).Warnings; len(got) != 1 || got[0] != "boot@1.0.0 (debug) is deprecated" {
		t.Errorf("warnings: %q", got)
	}
	store.packages[0] = store.add(t, constant("boot", 0, 'c', "", ""), "1.0.0")
	_, err := deploy.Load(t.Context(), kit, store)
	wantProblem(t, err, "digest-mismatch", "boot@1.0.0")
}

func TestOnePackageOnTwoChips(t *testing.T) {
	t.Parallel()
	store := new(shelf)
	store.add(t, constant("boot", 0, 'a', "", ""), "1.0.0")
	store.add(t, constant("boot", 0, 'b', "", ""), "2.0.0")
	store.add(t, constant("motor", 1, 'm', "", `"board": "bluepill", "dependencies": {"boot": "*"}`), "")
	store.add(t, constant("settings", 0, 's', `"memory": "eeprom"`, ""), "")
	product := must(stamp(t, deployment(`"settings": "^1",
		"left": {"id": "motor", "version": "^1", "target": "left"},
		"right": {"id": "motor", "version": "^1", "target": "right"},
		"boot": {"version": "^1", "target": "right"}`), deploy.StampOptions{Catalog: store}))
	if got := describe(product); got != "main eeprom s?; left flash bm bluepill; right flash am bluepill" {
		t.Errorf("got %s", got)
	}
	if len(product.Members) != 6 || len(product.Packages()) != 5 || product.Members[0].Needs[3] != product.Members[0].Needs[2].Needs[0] {
		t.Errorf("got %d members of %d packages", len(product.Members), len(product.Packages()))
	}
}

func TestBoardsOfAProduct(t *testing.T) {
	t.Parallel()
	store := new(shelf)
	store.add(t, constant("generic", 0, 'g', "", `"board": "stm32"`), "")
	store.add(t, constant("f1", 1, '1', "", `"board": "stm32f103xb"`), "")
	store.add(t, constant("f4", 2, '4', "", `"board": "stm32f407xg"`), "")
	options := deploy.StampOptions{Catalog: store}
	if got := describe(must(stamp(t, deployment(`"generic": "*", "f1": "*"`), options))); got != "main flash g1 stm32f103xb" {
		t.Errorf("got %s", got)
	}
	_, err := stamp(t, deployment(`"f1": "*", "f4": "*"`), options)
	wantProblem(t, err, "board-conflict", "f1@", "f4@")

	own := project(t, files{
		deploy.SourceName: source("kit", `"board": "hw/own.json", "dependencies": {"f1": "*"}`),
		"hw/own.json":     `{"inherits": "bluepill", "baud": 57600}`,
	})
	reopened := must(deploy.Load(t.Context(), must(deploy.Open(stored(must(stampAt(own, options)).Root))), store))
	if board := must(must(deploy.Compose(reopened.Parts()...))[0].LoadBoard()); board.Baud != 57600 {
		t.Errorf("the board file did not travel: %+v", board)
	}
}

func TestADeploymentThatDoesNotComposeIsNotStamped(t *testing.T) {
	t.Parallel()
	store := new(shelf)
	store.add(t, constant("boot", 16, 0xAA, "", ""), "")
	store.add(t, constant("app", 16, 0xBB, "", ""), "")
	_, err := stamp(t, deployment(`"boot": "*", "app": "*"`), deploy.StampOptions{Catalog: store})
	wantProblem(t, err, "overlap", "boot@1.2.3 (debug) and app@1.2.3 (debug)", "0x00000010..0x00000011", "AA and BB")
}

func part(owner string, address uint64, data string, layout trace.Layout) deploy.Part {
	image := new(hex.Image)
	must(0, image.Add(address, []byte(data)))
	image.SetEntry(address)
	return deploy.Part{Owner: owner, Artifact: deploy.Artifact{Image: image, Layout: layout}}
}

func TestComposing(t *testing.T) {
	t.Parallel()
	first := part("first", 2, "cd--", trace.Layout{
		Regions: []region.Region{
			{Name: "vendor", Range: region.Span(4, 2), Ignore: true},
			{Name: "own", Range: region.Span(8, 4), Preserve: true},
			{Name: "serial", Range: region.Span(16, 4)},
		},
		Fields: []trace.Field{{Name: "serial", Format: trace.String, Region: "serial", Value: "${unit.serial}"}},
	})
	composed := must(deploy.Compose(first, part("second", 0, "abcde", trace.Layout{})))[0]
	if entry, _ := composed.Image.Entry(); entry != 2 || bytesAt(composed.Image, 0, 6) != "abcde?" || composed.Preserved.Len() != 4 {
		t.Errorf("got %v with entry %d", composed.Image.Segments(), entry)
	}
	if got := bytesAt(first.Image, 0, 6); got != "??cd--" {
		t.Errorf("the part was changed to %s", got)
	}
	_, err := deploy.Compose(part("second", 7, "xy", trace.Layout{}), first)
	wantProblem(t, err, "preserved", "second has data at 0x00000008..0x00000009, which first preserves")
	_, err = deploy.Compose(first, part("second", 19, "xy", trace.Layout{}))
	wantProblem(t, err, "overlap", "second has data at 0x00000013..0x00000014, where first has a per-unit field")
}

func TestEveryMissingDependencyIsReportedInOneRun(t *testing.T) {
	t.Parallel()
	catalog := new(shelf)
	catalog.add(t, constant("app", 0, 1, "", ""), "1.0.0")
	_, err := stamp(t, source("product", `"dependencies": {"boot": "1.0.0", "app": "^2", "settings": "*"}`), deploy.StampOptions{Catalog: catalog})
	wantProblem(t, err, "package-not-found", "the package boot", "no version of app matches", "the package settings")
}
