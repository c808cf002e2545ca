package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
)

// TestABuildFolderOnTheESPRig flashes a used chip, whose other sectors must all stay as they are.
func TestABuildFolderOnTheESPRig(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	testenv.Tool(t, "python3")
	program, folder := testenv.Shared(t, esprig.Program), t.TempDir()
	copyTestdata(t, "thermostat", folder)
	contentOf := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(folder, name))
		if err != nil {
			t.Fatal(err)
		}
		return content
	}
	want := esprig.Firmware(1, 4<<20)
	if err := os.WriteFile(filepath.Join(folder, "before.bin"), want, 0o644); err != nil {
		t.Fatal(err)
	}
	for offset, name := range map[int]string{
		0: "bootloader/bootloader.bin", 0x8000: "partition_table/partition-table.bin", 0xD000: "ota_data_initial.bin", 0x10000: "thermostat.bin",
	} {
		part := contentOf("build/" + name)
		copy(want[offset:], append(part, bytes.Repeat([]byte{0xFF}, -len(part)&0xFFF)...))
	}
	rig := exec.CommandContext(t.Context(), program, "--chip", "esp32c3", "--no-pacing", "--preload", "before.bin", "--dump", "after.bin", "--",
		"sh", "-c", "fwpkg flash build --port $0 && fwpkg verify build --port $0", "{port}")
	rig.Dir, rig.Env = folder, append(os.Environ(), testenv.Isolated(folder)...)
	output, _ := rig.CombinedOutput() // the report has the exit status
	report, err := esprig.Parse(string(output))
	if err != nil || report.Exit != 0 || len(report.Violations) > 0 {
		t.Fatalf("%v\n%s", err, output)
	}
	if !bytes.Equal(contentOf("after.bin"), want) {
		t.Error("the flash does not hold the parts among its old content")
	}
}
