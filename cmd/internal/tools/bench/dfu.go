package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
)

// benchDFU compares verified flashes under the USB rig. Transfers and modelled
// time are exact, so one run is enough. Wall time would measure the rig.
func benchDFU(b *bench) error {
	rig := filepath.Join(os.Getenv(testenv.SharedVariable), usbrig.Program)
	if !installed(rig) || !installed("dfu-util") {
		return nil
	}
	image := make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(image)
	older := slices.Clone(image)
	older[0x5000] ^= 1 // in the second sector, of 16 KiB
	for name, content := range map[string][]byte{"app.bin": image, "older.bin": older, "blank.bin": nil} {
		if err := os.WriteFile(b.path(name), content, 0o644); err != nil {
			return err
		}
	}
	const dfuse = "dfu-util -a 0 -s 0x08000000"
	f407 := dfuTarget{"f407", "stm32f407xg", "0x08000000", dfuse + " -D app.bin && " + dfuse + ":262144:leave -U back.bin"}
	plain := dfuTarget{"plain", "dfu", "0", "dfu-util -D app.bin && dfu-util -U back.bin"}

	heading("Verified 256 KiB over USB", "fwpkg transfers", "dfu-util transfers", "fwpkg modelled", "dfu-util modelled", "Speed-up")
	for _, c := range []struct {
		title, before string
		dfuTarget
	}{
		{"STM32F407, blank", "blank.bin", f407},
		{"STM32F407, one byte changed", "older.bin", f407},
		{"STM32F407, unchanged", "app.bin", f407},
		{"Plain DFU", "blank.bin", plain},
	} {
		options := []string{"--device", c.device, "--no-pacing", "--preload", c.before, "--dump", "flash.bin"}
		ours, err := b.underUSBRig(image, rig, append(options, "--static", "--",
			b.fwpkg, "flash", "app.bin@"+c.address, "--board", c.board, "--port", "usb"))
		if err != nil {
			return err
		}
		theirs, err := b.underUSBRig(image, rig, append(options, "--", "sh", "-c", "rm -f back.bin && "+c.peer+" && cmp app.bin back.bin"))
		if err != nil {
			return err
		}
		row(c.title, strconv.Itoa(ours.Transfers), strconv.Itoa(theirs.Transfers),
			fmt.Sprintf("%.2f s", ours.Seconds()), fmt.Sprintf("%.2f s", theirs.Seconds()), fmt.Sprintf("%.2fx", theirs.Seconds()/ours.Seconds()))
	}
	return nil
}

// dfuTarget is one of the rig's devices, and dfu-util's download and upload for it.
type dfuTarget struct{ device, board, address, peer string }

// underUSBRig accepts a run only if it leaves the image on the device.
func (b *bench) underUSBRig(image []byte, rig string, arguments []string) (usbrig.Report, error) {
	report, err := usbrig.Run(context.Background(), rig, b.folder, arguments)
	if err != nil {
		return report, err
	}
	flash, err := os.ReadFile(b.path("flash.bin"))
	if err == nil && (report.Exit != 0 || report.Violations != 0 || !bytes.HasPrefix(flash, image)) {
		err = fmt.Errorf("%v did not flash the image: %s", arguments, report.Stderr)
	}
	return report, err
}
