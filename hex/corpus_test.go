package hex_test

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// corpusRows returns a table of the corpus without its heading.
func corpusRows(t *testing.T, name string) [][]string {
	t.Helper()
	content, err := os.ReadFile(testenv.Shared(t, "corpus/"+name))
	must(t, err)
	table := csv.NewReader(bytes.NewReader(content))
	table.Comma, table.LazyQuotes = '\t', true
	rows, err := table.ReadAll()
	must(t, err)
	if len(rows) < 2 {
		t.Fatalf("%s has no rows", name)
	}
	return rows[1:]
}

func corpusFile(t *testing.T, name, selection string) *hex.File {
	t.Helper()
	file, err := hex.ReadFile(testenv.Shared(t, "corpus/"+name), hex.ReadOptions{Select: selection})
	must(t, err)
	return file
}

// answer words an image as the corpus does.
func answer(image *hex.Image) (segments, sha256 string) {
	var parts []string
	for _, r := range image.Ranges() {
		parts = append(parts, fmt.Sprintf("0x%08X+%d", r.Start, r.Len()))
	}
	if len(parts) == 0 {
		parts = []string{"empty"}
	}
	return strings.Join(parts, ","), fmt.Sprintf("%x", image.SHA256())
}

// A file that is refused for another reason than its own proves nothing.
var corpusRefusals = map[string]string{
	"html-page.hex": "web-page", "no-eof.hex": "truncated", "bad-checksum.hex": "bad-checksum",
	"records-after-eof.hex": "several-images", "overlap-conflict.hex": "conflicting-data",
	"s5-wrong-count.srec": "bad-count", "past-top.srec": "address-overflow", "dfuse-stale-crc.dfu": "bad-checksum",
	"uf2-two-families.uf2": "several-images", "uf2-missing-block.uf2": "truncated",
	"microbit-universal-sections.hex": "several-images", "bincopy-bad-checksum.s19": "bad-checksum",
	"titxt-bincopy-no-q.txt": "truncated",
}

func TestCorpusIndexes(t *testing.T) {
	t.Parallel()
	for _, folder := range []string{"cases", "toolchains"} {
		for _, row := range corpusRows(t, folder+"/index.tsv") {
			name, wantSegments, wantHash, remark := row[0], row[1], row[2], row[3]
			t.Run(name, func(t *testing.T) {
				file, err := hex.ReadFile(testenv.Shared(t, "corpus/"+folder+"/"+name), hex.ReadOptions{})
				if wantSegments == "refuse" {
					if code, known := corpusRefusals[name]; err == nil || known && !problem.Is(err, code) {
						t.Fatalf("got %v, want a refusal with the code %q", err, code)
					}
					return
				}
				must(t, err)
				if segments, hash := answer(file.Image); segments != wantSegments || hash != wantHash {
					t.Errorf("got %s %s, want %s %s", segments, hash, wantSegments, wantHash)
				}
				checkRemark(t, file, remark)
				for _, format := range []hex.Format{hex.IntelHex, hex.SRecord, hex.TIText, hex.DfuSe} {
					sameData(t, rewrite(t, file.Image, hex.WriteOptions{Format: format}).Image, file.Image)
				}
			})
		}
	}
}

// checkRemark holds a file to what the index says of it in words.
func checkRemark(t *testing.T, file *hex.File, remark string) {
	t.Helper()
	wantWarning := strings.Contains(remark, "warn") || strings.Contains(remark, "is skipped")
	if wantWarning != (len(file.Warnings) > 0) {
		t.Errorf("warnings are %q for %q", file.Warnings, remark)
	}
	checkEntry(t, file.Image, remark)
	if file.Unplaced != strings.Contains(remark, "listed at 0") {
		t.Errorf("Unplaced is %v for %q", file.Unplaced, remark)
	}
}

func checkEntry(t *testing.T, image *hex.Image, remark string) {
	t.Helper()
	if stated := regexp.MustCompile(`entry 0x0*(\w+)`).FindStringSubmatch(remark); stated != nil {
		if entry, _ := image.Entry(); fmt.Sprintf("%X", entry) != stated[1] {
			t.Errorf("the entry point is 0x%X for %q", entry, remark)
		}
	}
}

func TestCorpusOperations(t *testing.T) {
	t.Parallel()
	for _, row := range corpusRows(t, "cases/operations.tsv") {
		inputs, operation, expected := strings.Fields(row[0]), row[1], row[2]
		if strings.Contains(operation, "CRC") {
			continue // checksums belong to the trace package
		}
		t.Run(row[0]+" "+operation, func(t *testing.T) {
			image, err := operate(t, inputs, operation)
			if strings.HasPrefix(expected, "refuse") {
				figure := regexp.MustCompile(`0x\w+|\d{4,}`).FindString(expected)
				if err == nil || !strings.Contains(err.Error(), figure) {
					t.Fatalf("got %v, want to %s", err, expected)
				}
				return
			}
			must(t, err)
			if segments, hash := answer(image); !strings.HasPrefix(expected, segments+" sha256 "+hash) {
				t.Errorf("got %s %s, want %s", segments, hash, expected)
			}
			checkEntry(t, image, expected)
		})
	}
}

func operate(t *testing.T, inputs []string, operation string) (*hex.Image, error) {
	t.Helper()
	if family, ok := strings.CutPrefix(operation, "read family "); ok {
		return corpusFile(t, "cases/"+inputs[0], family).Image, nil
	}
	image := corpusFile(t, "cases/"+inputs[0], "").Image
	switch {
	case operation == "merge":
		return image, image.Merge(corpusFile(t, "cases/"+inputs[1], "").Image)
	case strings.HasPrefix(operation, "to flat bin"):
		return image, hex.Write(new(bytes.Buffer), image, hex.WriteOptions{Format: hex.Binary})
	case strings.HasPrefix(operation, "to UF2"):
		return rewrite(t, image, hex.WriteOptions{Format: hex.UF2}).Image, nil
	}
	t.Fatalf("unknown operation %q", operation)
	return nil, nil
}

func TestCorpusReadmeTable(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile(testenv.Shared(t, "corpus/README.md"))
	must(t, err)
	rows := regexp.MustCompile(`(?m)^\| (.*) \| (.*) \| ([0-9a-f]{64}) \|`).FindAllStringSubmatch(string(readme), -1)
	if len(rows) == 0 {
		t.Fatal("the README has no table")
	}
	var names [][]string
	for _, row := range rows {
		if !strings.HasPrefix(row[1], "the same") {
			names = regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(row[1], -1)
		}
		_, board, _ := strings.Cut(row[1], "board ")
		var merged hex.Image
		for _, name := range names {
			must(t, merged.Merge(corpusFile(t, filepath.Join("toolchains", name[1]), board).Image))
		}
		segments, hash := answer(&merged)
		if !slices.Contains([]string{segments, fmt.Sprint(len(merged.Ranges()), " segments")}, row[2]) || hash != row[3] {
			t.Errorf("%s: got %s %s", row[0], segments, hash)
		}
	}
}

func TestCorpusDfuSeKeepsAlternateSettings(t *testing.T) {
	t.Parallel()
	file := corpusFile(t, "cases/dfuse-two-targets.dfu", "")
	const want = "[{0 flash 0x08000000..0x08000008, 0x08004000..0x08004008} {1 options 0x1FFFC000..0x1FFFC002}]"
	again := rewrite(t, file.Image, hex.WriteOptions{Format: hex.DfuSe, Container: file.Container})
	if fmt.Sprint(file.Targets) != want || fmt.Sprint(again.Targets) != want {
		t.Errorf("got %v, then %v", file.Targets, again.Targets)
	}
}

func TestCorpusAVRMemories(t *testing.T) {
	t.Parallel()
	for name, want := range map[string][3]string{
		"eeprom-810000.hex":       {"0x00000000+8", "0x00000000+8", "empty"},
		"elf-avr-eeprom-fuse.elf": {"0x00000000+16", "0x00000000+2", "0x00820000+3"},
	} {
		flash, eeprom, config := hex.SplitAVR(corpusFile(t, "cases/"+name, "").Image)
		for i, part := range []*hex.Image{flash, eeprom, config} {
			if got, _ := answer(part); got != want[i] {
				t.Errorf("%s, part %d: got %s, want %s", name, i, got, want[i])
			}
		}
	}
}
