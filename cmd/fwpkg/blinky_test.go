package main

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// The offsets of blinky's regions from the start of flash.
const (
	blinkyVersion = 0x200
	blinkyFiller  = 0x1FFF
	blinkySerial  = 0xFC00
)

// flashedBlinky flashes the example to a simulated chip, and reads its flash back.
func flashedBlinky(t *testing.T, flashArguments ...string) []byte {
	t.Helper()
	folder := filepath.Join(t.TempDir(), "blinky")
	copyTestdata(t, "blinky", folder)
	for _, arguments := range [][]string{
		append([]string{"flash", "--port", "sim:chip"}, flashArguments...),
		{"read", "--port", "sim:chip", "--board", "bluepill", "--range", "0x08000000+64K", "-o", "flash.bin"},
	} {
		fwpkg := exec.Command("fwpkg", arguments...)
		fwpkg.Dir, fwpkg.Env = folder, append(os.Environ(), testenv.Isolated(t.TempDir())...)
		if output, err := fwpkg.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", arguments, err, output)
		}
	}
	content, err := os.ReadFile(filepath.Join(folder, "flash.bin"))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// bootInQEMU returns what the program prints, up to its verdict on the CRC.
func bootInQEMU(t *testing.T, qemu string, flash []byte) string {
	t.Helper()
	const patience = time.Minute // reached only if the program hangs
	path := filepath.Join(t.TempDir(), "flash.bin")
	if err := os.WriteFile(path, flash, 0o644); err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithTimeout(t.Context(), patience)
	defer stop()
	machine := exec.CommandContext(ctx, qemu, "-M", "stm32vldiscovery", "-display", "none", "-monitor", "none", "-serial", "stdio", "-kernel", path)
	machine.Stderr = t.Output()
	serial, err := machine.StdoutPipe()
	if err == nil {
		err = machine.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	var printed []string
	for lines := bufio.NewScanner(serial); !strings.HasPrefix(lines.Text(), "CRC") && lines.Scan(); {
		printed = append(printed, lines.Text())
	}
	stop()
	_ = machine.Wait() // the program never ends, so it is always killed
	return strings.Join(printed, "; ")
}

func TestBlinkyChecksItsOwnCRC(t *testing.T) {
	t.Parallel()
	qemu := testenv.Tool(t, "qemu-system-arm")
	debug := flashedBlinky(t, "--variant", "debug")
	release := flashedBlinky(t, "--variant", "release", "--version", "2.10.3", "--unit", "serial=SN7")
	flipped := func(offset int) []byte {
		changed := append([]byte(nil), release...)
		changed[offset] ^= 1
		return changed
	}
	for _, c := range []struct {
		name  string
		flash []byte
		want  string
	}{
		{"no serial number", debug, "blinky 1.4.0 debug, serial none; CRC ok"},
		{"a serial number", release, "blinky 2.10.3 release, serial SN7; CRC ok"},
		{"changed version", flipped(blinkyVersion), "blinky 3.10.3 release, serial SN7; CRC wrong, halted"},
		{"changed filler", flipped(blinkyFiller), "blinky 2.10.3 release, serial SN7; CRC wrong, halted"},
		{"changed serial number", flipped(blinkySerial), "blinky 2.10.3 release, serial RN7; CRC wrong, halted"},
	} {
		if got := bootInQEMU(t, qemu, c.flash); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
