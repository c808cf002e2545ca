package idfbuild

import (
	"bytes"
	"crypto/sha256"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
)

// program has the settings qio, 1MB and the frequency 0.
func program(chip espimage.Chip) []byte { return esprig.Image(chip, 0, 199, make([]byte, 64)) }

// read makes a build around a flasher_args.json with these members.
func read(t *testing.T, members string) (*Build, error) {
	t.Helper()
	folder, c3 := t.TempDir(), program(espimage.ESP32C3)
	table := esprig.Table(esprig.UsualPartitions()...)
	for name, content := range map[string][]byte{
		FileName: []byte("{" + members + "}"), "empty.bin": nil, "text.bin": []byte(":00000001FF\n"), "large.bin": make([]byte, 0x8001),
		"c3.bin": c3, "c6.bin": program(espimage.ESP32C6), "h2.bin": program(espimage.ESP32H2),
		"cut.bin": c3[:100], "damaged.bin": append(bytes.Clone(c3[:143]), ^c3[143]),
		"signed.bin": append(append(bytes.Clone(c3), bytes.Repeat([]byte{0xFF}, 0x1000-len(c3))...), 0xE7, 2, 0, 0),
		"table.bin":  table, "bad-table.bin": append([]byte{0xAA, 0x50, 9}, table[3:]...),
	} {
		if err := os.WriteFile(filepath.Join(folder, name), content, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return Read(filepath.Join(folder, FileName))
}

func TestTheFormOfESPIDF3(t *testing.T) {
	build, err := read(t, `"write_flash_args": ["--flash_mode", "qio", "--flash_size", "detect", "--flash_freq", "40m"],
		"flash_files": {"0x10000": "text.bin", "": "", "0xf000": "", "0x9000": "empty.bin", "0x0": "c3.bin"}, "otadata": {"offset": "", "file": ""}`)
	if err != nil {
		t.Fatal(err)
	}
	if len(build.Parts) != 2 || build.Parts[0] != build.Bootloader || string(build.Parts[1].Data) != ":00000001FF\n" || build.Chip != "esp32c3" {
		t.Errorf("got %+v", build)
	}
	if build.Resettled || len(build.Warnings) != 1 || len(build.Notes) != 1 || !strings.Contains(build.Notes[0], "keeps the flash size") {
		t.Errorf("got %+v", build)
	}
}

func TestFlashSettingsGoIntoTheBootloaderAlone(t *testing.T) {
	for _, test := range []struct{ file, settings, want string }{
		{"c3.bin", `"flash_settings": {"flash_mode": "dio", "flash_size": "16MB", "flash_freq": "80m"}`, "\x02\x4F"},
		{"c3.bin", `"write_flash_args": ["--flash-mode", "dout", "--flash-size", "keep", "--flash-freq", "26m"], "flash_settings": {"flash_mode": "dio"}`, "\x03\x01"},
		{"c6.bin", `"flash_settings": {"flash_size": "4MB", "flash_freq": "80m"}`, "\x00\x20"},
		{"h2.bin", `"flash_settings": {"flash_freq": "48m"}`, "\x00\x0F"},
		{"signed.bin", `"flash_settings": {"flash_mode": "dio"}`, "\x00\x00"},
	} {
		build, err := read(t, test.settings+`, "flash_files": {"0x0": "`+test.file+`", "0x10000": "c3.bin"}`)
		if err != nil {
			t.Fatal(err)
		}
		data := build.Bootloader.Data
		if string(data[2:4]) != test.want || sha256.Sum256(data[:112]) != [32]byte(data[112:]) || !bytes.Equal(build.Parts[1].Data, program(espimage.ESP32C3)) {
			t.Errorf("%s: the bootloader is %x", test.settings, data[:144])
		}
		if len(build.Notes)+len(build.Warnings) != 1 {
			t.Errorf("%s: says %q and %q", test.settings, build.Notes, build.Warnings)
		}
	}
}

func TestATableBeyondTheBootloadersFlashIsWarnedOf(t *testing.T) {
	for size, warnings := range map[string]int{"1MB": 1, "2MB": 0} {
		build, err := read(t, `"flash_settings": {"flash_size": "`+size+`"}, "flash_files": {"0x0": "c3.bin", "0x8000": "table.bin"}`)
		if err != nil || len(build.Warnings) != warnings {
			t.Errorf("%s: %+v, %v", size, build, err)
		}
	}
}

func TestBadBuildsAreRefused(t *testing.T) {
	const one = `"flash_files": {"0x0": "c3.bin"}, `
	for members, code := range map[string]string{
		``:                                                              "missing-key",
		`"flash_files": []`:                                             "wrong-type",
		`"flash_files": {}`:                                             "nothing-to-flash",
		`"flash_files": {"0x0": 7}`:                                     "wrong-type",
		`"flash_files": {"0x0": "."}`:                                   "bad-path",
		`"flash_files": {"0x0": "absent.bin"}`:                          "not-found",
		`"flash_files": {"0x0": "cut.bin"}`:                             "boot-image-damaged",
		`"flash_files": {"": "c3.bin"}`:                                 "bad-number",
		`"flash_files": {"0x100000000": "c3.bin"}`:                      "bad-number",
		`"flash_files": {"0x8000": "bad-table.bin"}`:                    "boot-image-damaged",
		`"flash_files": {"0x0": "c3.bin", "0x00": "c6.bin"}`:            "overlap",
		`"flash_files": {"0x0": "large.bin", "0x8000": "table.bin"}`:    "overlap",
		`"flash_files": {"0x9000": "large.bin", "0x8000": "table.bin"}`: "region-overflow",
		`"flash_files": {"0x0": "damaged.bin"}, "flash_settings": {"flash_mode": "dio"}`: "boot-image-damaged",
		one + `"flash_settings": {"flash_freq": "48m"}`:                                  "bad-value",
		one + `"app": {"encrypted": "true"}`:                                             "encrypted-flash",
		one + `"app": {"encrypted": true}`:                                               "encrypted-flash",
		one + `"write_flash_args": ["--encrypt"]`:                                        "encrypted-flash",
	} {
		build, err := read(t, members)
		if err == nil {
			err = build.Check()
		}
		if !problem.Is(err, code) {
			t.Errorf("%s: got %v, want %s", members, err, code)
		}
	}
}

// FuzzArguments stops short of the files, whose names could lead anywhere.
func FuzzArguments(f *testing.F) {
	f.Add(`{"write_flash_args": ["--flash_mode", "dio"], "flash_settings": {"flash_size": "2MB"}, "flash_files": {"0x0": "a.bin"},
		"app": {"encrypted": "false"}, "extra_esptool_args": {"after": "no_reset", "chip": "esp32"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		doc, err := jsondoc.Parse(FileName, []byte(text))
		if err != nil {
			return
		}
		if listed, err := readArguments(doc, "build"); err == nil {
			for _, file := range listed.files {
				if file.offset >= flashReach || file.path == "" {
					t.Errorf("accepted %+v", file)
				}
			}
		}
	})
}
