package avr_test

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// arduinoCore is where Debian keeps boards.txt and the bootloaders.
const arduinoCore = "/usr/share/arduino/hardware/arduino/avr/"

// peerNames has, for each built-in board, avrdude's name for its chip and its
// key in Arduino's boards.txt, if it is there.
var peerNames = map[string]struct{ part, arduino string }{
	"uno":         {"m328p", "uno"},
	"nano":        {"m328p", "nano.menu.cpu.atmega328"},
	"nano-old":    {"m328p", "nano.menu.cpu.atmega328old"},
	"pro-mini":    {"m328p", "pro.menu.cpu.8MHzatmega328"},
	"atmega168":   {"m168", "diecimila.menu.cpu.atmega168"},
	"mega1280":    {"m1280", "mega.menu.cpu.atmega1280"},
	"mega2560":    {"m2560", "mega.menu.cpu.atmega2560"},
	"leonardo":    {"m32u4", "leonardo"},
	"micro":       {"m32u4", "micro"},
	"pro-micro":   {"m32u4", ""},
	"atmega328pb": {"m328pb", ""},
	"atmega644p":  {"m644p", ""},
	"atmega1284p": {"m1284p", ""},
}

func TestChipsAreAsAvrdudeKnowsThem(t *testing.T) {
	t.Parallel()
	avrdude := testenv.Tool(t, "avrdude")
	for _, board := range boards.All() {
		if !board.IsAVR() {
			continue
		}
		// Each line is a kind, the chip, perhaps a memory, a key and its value.
		table, _ := exec.CommandContext(t.Context(), avrdude, "-p", peerNames[board.Name].part+"/At").Output()
		facts := map[string]string{}
		for line := range strings.Lines(string(table)) {
			if cells := strings.Split(strings.TrimSpace(line), "\t"); len(cells) > 3 {
				facts[strings.Join(cells[2:len(cells)-1], " ")] = cells[len(cells)-1]
			}
		}
		facts["signature"] = "0x" + strings.NewReplacer("0x", "", " ", "").Replace(facts["signature"])
		for key, want := range map[string]boards.Number{
			"signature": board.ChipID, "flash size": board.Flash.Size, "flash page_size": board.Flash.WriteSize, "eeprom size": board.EEPROM.Size,
		} {
			if got, _ := strconv.ParseUint(facts[key], 0, 64); got != uint64(want) {
				t.Errorf("%s: the %s is %#x, but avrdude has %q", board.Name, key, uint64(want), facts[key])
			}
		}
	}
}

func TestBoardsAreAsArduinoKnowsThem(t *testing.T) {
	t.Parallel()
	settings, err := os.ReadFile(arduinoCore + "boards.txt")
	if err != nil {
		testenv.Missing(t, "arduino-core-avr")
	}
	for name, peer := range peerNames {
		if peer.arduino == "" {
			continue
		}
		board := findBoard(t, name)
		for key, want := range map[string]uint64{"speed": uint64(board.Baud), "maximum_size": board.Bootloader.Range().Start} {
			if line := fmt.Sprintf("%s.upload.%s=%d", peer.arduino, key, want); !strings.Contains(string(settings), "\n"+line+"\n") {
				t.Errorf("%s: boards.txt lacks %s", name, line)
			}
		}
	}
}
