package deploy_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

func TestRegionsFromTheLinker(t *testing.T) {
	t.Parallel()
	options := deploy.StampOptions{Inputs: []string{testenv.Repository(t, "testdata/blinky/build/debug/blinky.elf")}}
	withRegion := func(text string) (*deploy.Product, error) {
		return stamp(t, source("app", `"artifacts": [{"file": "a.hex", "regions": {"r": `+text+`},
			"traceability": {"f": {"format": "u8", "value": 66, "region": "r"}}}]`), options)
	}
	for _, text := range []string{`{"symbol": "fw_version"}`, `{"symbol": "fw_version", "length": 1}`, `{"section": ".text"}`} {
		opened := must(deploy.Open(stored(must(withRegion(text)).Root))).Artifacts()[0]
		if r := opened.Layout.Regions[0]; !r.Linked || r.Start < 0x08000000 || bytesAt(opened.Image, r.Start, 1) != "B" {
			t.Errorf("%s gave %v", text, r)
		}
	}
	_, err := withRegion(`{"symbol": "fw_version", "length": 100}`)
	wantProblem(t, err, "bad-range", "not 100")
	_, err = withRegion(`{"symbol": "fw_verison"}`)
	wantProblem(t, err, "unknown-symbol", `"fw_version"`)
}

func memories(product *deploy.Product) string {
	var described []string
	for _, artifact := range must(deploy.Open(stored(product.Root))).Artifacts() {
		described = append(described, fmt.Sprintf("%s %s %v", artifact.File, artifact.Memory, artifact.Image.Ranges()))
	}
	return strings.Join(described, "; ")
}

func TestEEPROMOfAnAVRIsNeverDropped(t *testing.T) {
	t.Parallel()
	folded := intelHex(map[uint64]string{0: "code", 0x810000: "ee", 0x08000000: "!"})
	const flash, foreign = "a.hex flash 0x00000000..0x00000004", ", 0x08000000..0x08000001"
	for members, want := range map[string]string{
		`"artifacts": [{"file": "a.hex"}]`:                 flash + ", 0x00810000..0x00810002" + foreign,
		`"artifacts": [{"file": "a.hex"}], "board": "uno"`: flash + foreign + "; a.eep eeprom 0x00000000..0x00000002",
		`"artifacts": [{"file": "a.hex"}, {"file": "e.hex", "source": "a.hex", "memory": "eeprom",
			"regions": {"r": {"start": "0x810000", "length": 3, "fill": 0}}}]`: flash + foreign + "; e.hex eeprom 0x00000000..0x00000003",
	} {
		folder := project(t, files{deploy.SourceName: source("app", members), "a.hex": folded})
		if got := memories(must(stampAt(folder, deploy.StampOptions{}))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTheRulesOfAFlashArtifactHoldForItsEEPROMData(t *testing.T) {
	t.Parallel()
	withRule := func(rule string) (*deploy.Product, error) {
		return stampAt(project(t, files{"a.hex": intelHex(map[uint64]string{0: "code", 0x810000: "ee"}), deploy.SourceName: source("app",
			`"board": "leonardo", "artifacts": [{"file": "a.hex", "regions": {"r": {"start": "0x810000", "length": 1, "`+rule+`": true}}}]`),
		}), deploy.StampOptions{})
	}
	composed := must(deploy.Compose(must(withRule("ignore")).Parts()...))
	if got := fmt.Sprint(composed[0].Image.Ranges(), " ", composed[1].Image.Ranges()); got != "0x00000000..0x00000004 0x00000001..0x00000002" {
		t.Errorf("flash and EEPROM get %s", got)
	}
	_, err := withRule("preserve")
	wantProblem(t, err, "data-in-preserved", "0x00810000")
}

func TestAnAVRELFIsSplitByItself(t *testing.T) {
	t.Parallel()
	options := deploy.StampOptions{Inputs: []string{testenv.Shared(t, "corpus/cases/elf-avr-eeprom-fuse.elf")}}
	product := must(stamp(t, source("app", `"artifacts": [{"file": "a.hex"}]`), options))
	if got := memories(product); got != "a.hex flash 0x00000000..0x00000010; a.eep eeprom 0x00000000..0x00000002" ||
		!strings.Contains(fmt.Sprint(product.Notes), "fuses") {
		t.Errorf("got %s with %q", got, product.Notes)
	}
	const section = `"regions": {"r": {"section": ".eeprom"}}}]`
	product = must(stamp(t, source("app", `"artifacts": [{"file": "a.eep", "memory": "eeprom", `+section), options))
	if got := product.Root.Artifacts()[0].Layout.Regions[0].Range; got != region.Span(0, 2) {
		t.Errorf("the section is at %v", got)
	}
	_, err := stamp(t, source("app", `"artifacts": [{"file": "a.hex", `+section), options)
	wantProblem(t, err, "wrong-memory", ".eeprom")
	product = must(stamp(t, source("app", `"artifacts": [{"file": "a.hex", "regions": {"r": {"section": ".eeprom", "ignore": true}}}]`), options))
	if composed := must(deploy.Compose(product.Parts()...)); len(composed) != 1 || composed[0].Image.Size() != 16 {
		t.Errorf("ignored EEPROM data is flashed: %s", memories(product))
	}
}

func TestASymbolWithoutASizeKeepsTheOverwriteGuard(t *testing.T) {
	t.Parallel()
	options := deploy.StampOptions{Inputs: []string{testenv.Repository(t, "testdata/blinky/build/debug/blinky.elf")}}
	for text, code := range map[string]string{`{"symbol": "app_start"}`: "bad-range", `{"symbol": "app_start", "length": 4}`: "overwrite"} {
		_, err := stamp(t, source("app", `"artifacts": [{"file": "a.hex", "regions": {"r": `+text+`},
			"traceability": {"f": {"format": "u32", "value": 66, "region": "r"}}}]`), options)
		wantProblem(t, err, code)
	}
}

func TestACompressedSectionMayBeSummedButNotStamped(t *testing.T) {
	t.Parallel()
	content := must(os.ReadFile(testenv.Shared(t, "corpus/reported/keil-packed.elf")))
	// Its zeroed part has the same name, and has to go for the name to be of use.
	const flagsOfThirdFromEnd = 3*40 - 8
	content[len(content)-flagsOfThirdFromEnd] = 0
	withField := func(field string) (*deploy.Product, error) {
		return stampAt(project(t, files{"a.axf": string(content), deploy.SourceName: source("app", `"artifacts": [{"file": "a.hex", "source": "a.axf",
			"regions": {"rw": {"section": "RW_IRAM1"}, "sum": {"start": "rw.end", "length": 1}}, "traceability": {"f": `+field+`}}]`)}), deploy.StampOptions{})
	}
	if got := memories(must(withField(`{"format": "sum8", "over": "rw", "region": "sum"}`))); got != "a.hex flash 0x08000000..0x08000021" {
		t.Errorf("got %s", got)
	}
	_, err := withField(`{"format": "u8", "value": 1, "region": "rw"}`)
	wantProblem(t, err, "symbol-in-ram", "compressed")
}
