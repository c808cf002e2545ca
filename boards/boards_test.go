package boards

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func mustFind(t *testing.T, name string) *Board {
	t.Helper()
	board, err := Find(name)
	if err != nil {
		t.Fatal(err)
	}
	return board
}

func TestEveryBuiltInBoardIsSound(t *testing.T) {
	owners, chips := map[string]string{}, map[Number]string{}
	for _, file := range builtIn() {
		for _, name := range append([]string{file.Name}, file.Aliases...) {
			if other, taken := owners[name]; taken || name != strings.ToLower(name) {
				t.Errorf("%s: the name %q is not lower case, or belongs to %s too", file.Name, name, other)
			}
			owners[name] = file.Name
		}
		// The strict reader of users' files finds unknown keys, unknown parents and flaws.
		parsed, err := Parse(file.Name+".json", file.content)
		if file.Abstract && err != nil && strings.Contains(err.Error(), "is abstract") {
			continue
		}
		if err != nil {
			t.Errorf("%v", err)
			continue
		}
		board := mustFind(t, file.Name)
		if !reflect.DeepEqual(parsed, board) {
			t.Errorf("%s reads differently as a user's file", file.Name)
		}
		if board.Description == "" || len(board.Sources) == 0 {
			t.Errorf("%s lacks a description or its sources", file.Name)
		}
		if board.SimulatedAs != "" {
			mustFind(t, board.SimulatedAs)
		}
		if other, taken := chips[file.ChipID]; taken && file.ChipID != 0 && board.Speaks(STM32USART) {
			t.Errorf("%s and %s both introduce the chip ID %X", file.Name, other, file.ChipID)
		}
		chips[file.ChipID] = file.Name
	}
}

func TestSTM32PartsByProductID(t *testing.T) {
	for _, want := range []struct{ id, kib, sectors, word uint64 }{
		{0x453, 32, 16, 8}, {0x440, 64, 64, 4}, {0x448, 128, 64, 4}, {0x410, 128, 128, 4}, {0x414, 512, 256, 4},
		{0x422, 256, 128, 4}, {0x433, 512, 8, 4}, {0x431, 512, 8, 4}, {0x413, 1024, 12, 4}, {0x419, 2048, 24, 4},
		{0x449, 1024, 8, 8}, {0x460, 128, 64, 8}, {0x467, 512, 256, 8}, {0x468, 128, 64, 8}, {0x469, 512, 256, 8},
		{0x450, 2048, 16, 32}, {0x417, 64, 512, 8}, {0x447, 192, 1536, 8}, {0x416, 128, 512, 8}, {0x435, 256, 128, 8},
		{0x482, 2048, 256, 16},
	} {
		board := ByChipID(want.id)
		if board == nil {
			t.Fatalf("no board has the ID %X", want.id)
		}
		got := want
		got.kib, got.sectors, got.word = uint64(board.Flash.Size>>10), uint64(len(board.Flash.Layout())), uint64(board.Flash.WriteSize)
		if got != want {
			t.Errorf("%s: got %+v, want %+v", board.Name, got, want)
		}
	}
}

func TestSectorNumbersCanJump(t *testing.T) {
	sectors := mustFind(t, "stm32g0b1xe").Flash.Layout()
	if before, after := sectors[127], sectors[128]; before.Number != 127 || after.Number != 256 || after.Start != 0x08040000 {
		t.Errorf("the banks meet at %+v and %+v", before, after)
	}
}

func TestFind(t *testing.T) {
	if board := mustFind(t, "BluePill"); board.Name != "stm32f103x8" || board.ChipID != 0x410 || board.Flash.Size != 64<<10 {
		t.Errorf("bluepill is %+v", board)
	}
	mustFind(t, "stm32f407xg").Flash.Sectors[0].Count = 99
	if mustFind(t, "stm32f407xg").Flash.Sectors[0].Count != 4 {
		t.Error("one caller changed another's board")
	}
	if _, err := Find("blupill"); !problem.Is(err, "unknown-board") || !strings.Contains(problem.From(err).Hint(), `"bluepill"`) {
		t.Errorf("a misspelt name gives %v", err)
	}
	if _, err := Find("stm32f4"); err == nil || slices.Contains(Names(), "stm32f4") {
		t.Error("a family can be used as a board")
	}
}

func writeFiles(t *testing.T, files map[string]string) string {
	t.Helper()
	folder := t.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

func TestInheritance(t *testing.T) {
	folder := writeFiles(t, map[string]string{
		"base.json": `{"inherits": "stm32g071xb", "abstract": true, "aliases": ["old"], "baud": 57600}`,
		"mine.json": "\xef\xbb\xbf" + `{
			"inherits": "./base.json", // zero, false and an empty list all override
			"chip_id": 0, "stm32": {"boot_pin_ignored": false, "unique_id": []},
			"flash": {"start": 0, "size": "16K", "sectors": [{"size": "4K"}]},
		}`,
		"f4.json": `{"inherits": "stm32f407xg", "flash": {"sectors": [{"size": "128K"}]}}`,
	})
	board, err := Load(filepath.Join(folder, "mine.json"))
	if err != nil {
		t.Fatal(err)
	}
	if board.Name != "mine" || board.Baud != 57600 || board.Aliases != nil || !board.Flash.WriteOnce || !board.STM32.EmptyCheck {
		t.Errorf("inherited wrongly: %+v", board)
	}
	if board.ChipID != 0 || board.STM32.BootPinIgnored || len(board.STM32.UniqueID) != 0 || board.Flash.Start != 0 {
		t.Errorf("overridden wrongly: %+v", board)
	}
	if board, err = Load(filepath.Join(folder, "f4.json")); err != nil || !slices.Equal(board.Flash.Sectors, []SectorRun{{Size: 128 << 10}}) {
		t.Errorf("a list was merged, not replaced: %+v, %v", board, err)
	}
}

func TestBadBoardFiles(t *testing.T) {
	const child = `{"inherits": "bluepill", `
	for content, want := range map[string]string{
		child + "\n" + `"bauds": 1}`:                   "b.json:2:1: unknown key",
		child + `"flash": {"size": "08000"}}`:          "leading zero",
		child + `"flash": {"size": 1500}}`:             "the sectors end at 0x08000400",
		child + `"flash": {"size": "3G"}}`:             "at most 256 MiB",
		child + `"flash": {"write_size": 6}}`:          "not a power of two",
		child + `"flash": {"sectors": [{"size": 0}]}}`: "a sector of 0 bytes",
		child + `"flash": {"sectors": []}}`:            `needs the "sectors"`,
		child + `"protocols": ["stm23"]}`:              `unknown protocol "stm23"`,
		child + `"usb": ["0483"]}`:                     "not a USB identity",
		child + `"stm32": {"unique_id": [1]}}`:         "three words",
		child + `"bootloader": {"size": 16}}`:          "outside the flash",
		child + `"abstract": true}`:                    "can only be inherited",
		`{"inherits": "blupill"}`:                      `unknown board "blupill"`,
		`{"inherits": "gone.json"}`:                    "there is no board file",
		`{"inherits": "a.json"}`:                       "in a circle",
		`{}`:                                           `needs "protocols"`,
		`[]`:                                           "b.json:1:1",
	} {
		folder := writeFiles(t, map[string]string{"a.json": `{"inherits": "b.json"}`, "b.json": content})
		_, err := Load(filepath.Join(folder, "b.json"))
		if err == nil || !strings.Contains(err.Error(), want) || problem.From(err).Status() != problem.StatusBadInput {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
}

func TestParseReadsNoOtherFile(t *testing.T) {
	if _, err := Parse("a.json", []byte(`{"inherits": "b.json"}`)); err == nil || !strings.Contains(err.Error(), "cannot inherit from the file") {
		t.Errorf("got %v", err)
	}
}
