package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
)

// benchPico compares verified flashes under the USB rig, as benchDFU does.
func benchPico(b *bench) error {
	rig := filepath.Join(os.Getenv(testenv.SharedVariable), usbrig.Program)
	if !installed(rig) {
		return nil
	}
	hasPeer, data := installed("picotool"), make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	heading("Verified 256 KiB over PICOBOOT", "fwpkg transfers", "fwpkg modelled", "`picotool load -v`", "`picotool load -u -v`")
	for _, chip := range []string{"rp2040", "rp2350"} {
		image := usbrig.PicoProgram(chip, data)
		older := slices.Clone(image)
		older[0x5000] ^= 1
		for name, content := range map[string][]byte{"app.bin": image, "one sector changed": older, "unchanged": image, "blank": nil} {
			if err := os.WriteFile(b.path(name), content, 0o644); err != nil {
				return err
			}
		}
		for _, before := range []string{"blank", "one sector changed", "unchanged"} {
			options := []string{"--device", chip, "--no-pacing", "--preload", before, "--dump", "flash.bin"}
			ours, err := b.underUSBRig(image, rig, append(options, "--static", "--", b.fwpkg, "flash", "app.bin@0x10000000", "--board", chip, "--port", "usb"))
			if err != nil {
				return err
			}
			cells := []string{strings.ToUpper(chip) + ", " + before, strconv.Itoa(ours.Transfers), fmt.Sprintf("%.2f s", ours.Seconds()), "", ""}
			for i, flags := range []string{"-v", "-u -v"} {
				if !hasPeer {
					break
				}
				theirs, err := b.underUSBRig(image, rig, append(options, strings.Fields("-- picotool load -x "+flags+" app.bin")...))
				if err != nil {
					return err
				}
				cells[3+i] = fmt.Sprintf("%.2f s", theirs.Seconds())
			}
			row(cells...)
		}
	}
	return nil
}
