package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
)

// benchESP compares verified flashes under the ESP rig. Modelled time is exact,
// so one run is enough. The rig cannot run esptool's stub.
func benchESP(b *bench) error {
	rig := filepath.Join(os.Getenv(testenv.SharedVariable), esprig.Program)
	if !installed(rig) {
		return nil
	}
	const address = 0x10000
	image, hasPeer := esprig.Firmware(1, 1<<20), installed("esptool")
	flashed := append(bytes.Repeat([]byte{0xFF}, address), image...)
	older := slices.Clone(flashed)
	older[address+len(image)/2+5000] ^= 1
	for name, content := range map[string][]byte{"app.bin": image, "flashed.bin": flashed, "older.bin": older, "blank.bin": nil} {
		if err := os.WriteFile(b.path(name), content, 0o644); err != nil {
			return err
		}
	}
	heading("Verified 1 MiB", "Baud", "fwpkg modelled", "esptool --no-stub -z modelled")
	for _, c := range []struct{ chip, title, before, baud string }{
		{"esp32c3", "blank", "blank.bin", "115200"},
		{"esp32c3", "blank", "blank.bin", "460800"},
		{"esp32c3", "blank", "blank.bin", "921600"},
		{"esp32c3", "one sector changed", "older.bin", "921600"},
		{"esp32c3", "unchanged", "flashed.bin", "921600"},
		{"esp32", "blank", "blank.bin", "921600"},
		{"esp32", "one sector changed", "older.bin", "921600"},
	} {
		options := []string{rig, "--chip", c.chip, "--no-pacing", "--preload", c.before, "--dump", "flash.bin", "--"}
		ours, err := b.underESPRig(flashed, append(options, b.fwpkg, "flash", "app.bin@0x10000", "--board", c.chip, "--port", portWord, "--baud", c.baud))
		theirs := "-"
		if err == nil && hasPeer {
			theirs, err = b.underESPRig(flashed, append(options, "esptool", "--chip", c.chip, "--port", portWord, "--baud", c.baud,
				"--no-stub", "--before", "no_reset", "--after", "no_reset", "write_flash", "-z", "0x10000", "app.bin"))
		}
		if err != nil {
			return err
		}
		row(c.chip+", "+c.title, c.baud, ours, theirs)
	}
	return nil
}

// underESPRig accepts a run only if it leaves the image in the flash.
func (b *bench) underESPRig(want []byte, command []string) (seconds string, err error) {
	output, err := b.output(command)
	if err != nil {
		return "", err
	}
	report, err := esprig.Parse(output)
	if err != nil {
		return "", err
	}
	flash, err := os.ReadFile(b.path("flash.bin"))
	if err == nil && !bytes.HasPrefix(flash, want) {
		err = fmt.Errorf("%v did not flash the image: %s", command, output)
	}
	return fmt.Sprintf("%.2f s", report.ModelledSeconds), err
}
