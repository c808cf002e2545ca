package station

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
	"github.com/fwpkg/fwpkg/region"
)

// writeProduct makes a source for random firmware with a serial number behind
// it, and then a CRC-32 over both.
func writeProduct(t testing.TB, folder, board string, size int) (source string, firmware []byte) {
	firmware = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(firmware)
	check(t, os.WriteFile(filepath.Join(folder, "app.bin"), firmware, 0o644))
	chip, err := boards.Find(board)
	check(t, err)
	source, start := filepath.Join(folder, "fwpkg.json"), int(chip.Flash.Start)
	check(t, os.WriteFile(source, fmt.Appendf(nil, `{
		"id": "app", "name": "App", "description": "Test", "version": "1.0.0", "variant": "release", "board": %q,
		"artifacts": [{"file": "app.hex", "source": "app.bin", "address": %d,
			"regions": {"app": {"start": %d, "length": %d}, "serial": {"start": %d, "length": 16}, "crc": {"start": %d, "length": 4}},
			"traceability": {
				"serial": {"format": "string", "value": "${unit.serial}", "region": "serial"},
				"crc": {"format": "crc32", "over": ["app", "serial"], "region": "crc"}}}]}`,
		board, start, start, size, start+size, start+size+16), 0o644))
	return source, firmware
}

// plugIn unplugs the port and plugs the chip in, until the station has talked to it.
func plugIn(t *testing.T, line *stationtest.Process, port, cable string, chip *sim.Chip) {
	before := chip.Stats().Commands
	isAsked := func() bool { return chip.Stats().Commands > before }
	line.Await("a look at the board", func() bool {
		check(t, os.RemoveAll(port))
		time.Sleep(3 * lookInterval)
		check(t, os.Symlink(cable, port))
		for deadline := time.Now().Add(5 * askInterval); !isAsked() && time.Now().Before(deadline); {
			time.Sleep(lookInterval / 10)
		}
		return isAsked()
	})
}

func TestBoardsComeAndGoOnASerialPort(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	// The first answers on a port that stays, and has an ID. The second brings its port, and has none.
	for _, name := range []string{"stm32f103xb", "uno"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			folder := t.TempDir()
			source, firmware := writeProduct(t, folder, name, 256)
			board, err := boards.Find(name)
			check(t, err)
			port := filepath.Join(folder, "port")
			line := stationtest.Start(t, folder, source, "--slot", "A="+port, "--serial", "SN{n}", "--settle", "200ms", "--listen", "0", "--ledger", "line.db")
			for i := range 2 {
				chip, err := sim.New(board, sim.Options{})
				check(t, err)
				cable, err := chip.Serve()
				check(t, err)
				t.Cleanup(func() { _ = cable.Close() })
				plugIn(t, line, port, cable.Path(), chip)
				line.Await("a pass", func() bool { return len(line.Passed()) > i })
				before := chip.Stats()
				plugIn(t, line, port, cable.Path(), chip)
				held := chip.Peek(region.Flash, region.Span(uint64(board.Flash.Start)+uint64(len(firmware)), 3))
				if want := fmt.Sprint("SN", i+1); string(held) != want || chip.Stats().BytesWritten != before.BytesWritten {
					t.Fatalf("the board holds %q, want %s written once:\n%v\n%s", held, want, line.Passed(), line.Said())
				}
			}
			// An STM32 that runs its program no longer answers, and so would seem to have gone.
			first := attemptsIn(t, filepath.Join(folder, "line.db"), ledger.Filter{Outcome: ledger.Pass})[0]
			if _, wasStarted := first.PhasesMS["start"]; wasStarted != (name == "uno") {
				t.Errorf("the phases were %v", first.PhasesMS)
			}
		})
	}
}

func TestFourDFUDevices(t *testing.T) { flashFourOnTheRig(t, "f407", "stm32f407xg") }

// They have no ID, and all four have the same USB serial number.
func TestFourRP2040s(t *testing.T) { flashFourOnTheRig(t, "rp2040", "pico") }

func flashFourOnTheRig(t *testing.T, device, board string) {
	t.Parallel()
	testenv.Linux(t)
	testenv.Tool(t, "umockdev-run")
	folder := t.TempDir()
	source, firmware := writeProduct(t, folder, board, 5000)
	args := []string{"--device", device, "--count", "4", "--static", "--no-pacing", "--dump", "flash.bin", "--",
		testenv.Binary(t), "station", source, "--once", "--serial", "SN{n:06}", "--ledger", "line.db"}
	for i := 1; i <= 4; i++ {
		args = append(args, "--slot", fmt.Sprintf("%d=usb:1-%[1]d", i))
	}
	report, err := usbrig.Run(t.Context(), testenv.Shared(t, usbrig.Program), folder, args)
	if err != nil || report.Exit != 0 || report.Violations != 0 {
		t.Fatalf("%v: %+v", err, report)
	}
	var serials []string
	for i, dump := range []string{"flash.bin", "flash.bin.1", "flash.bin.2", "flash.bin.3"} {
		content, err := os.ReadFile(filepath.Join(folder, dump))
		check(t, err)
		end := len(firmware) + 16
		serial := strings.TrimRight(string(content[len(firmware):end]), "\x00")
		serials = append(serials, serial)
		if !bytes.HasPrefix(content, firmware) || binary.LittleEndian.Uint32(content[end:]) != crc32.ChecksumIEEE(content[:end]) {
			t.Errorf("device %d has other firmware, or a CRC that does not match", i)
		}
		if found := attemptsIn(t, filepath.Join(folder, "line.db"), ledger.Filter{Find: serial}); len(found) != 1 || found[0].Slot != fmt.Sprint(i+1) || !found[0].Verified {
			t.Errorf("device %d holds %q, for which the ledger has %+v", i, serial, found)
		}
	}
	if slices.Sort(serials); strings.Join(serials, " ") != "SN000001 SN000002 SN000003 SN000004" {
		t.Errorf("the devices hold %q", serials)
	}
}
