package boards

import (
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestPartNumbers(t *testing.T) {
	for written, want := range map[string]struct {
		name    string
		id, kib Number
	}{
		"stm32f446re":      {"stm32f446xe", 0x421, 512},
		"STM32F446RCT6":    {"stm32f446xc", 0x421, 256},
		"STM32L476RGT6":    {"stm32l476xg", 0x415, 1024},
		"STM32F401CCU6TR":  {"stm32f401xc", 0x423, 256},
		"STM32F401CEUx":    {"stm32f401xe", 0x433, 512},
		"stm32f103c8t6":    {"stm32f103x8", 0x410, 64},
		"stm32f103c6t6a":   {"stm32f103x6", 0x412, 32},
		"stm32f103rc":      {"stm32f103xc", 0x414, 256},
		"stm32f405rgt":     {"stm32f407xg", 0x413, 1024},
		"stm32f030f4p6":    {"stm32f030x4", 0x444, 16},
		"stm32f030r8":      {"stm32f030x8", 0x440, 64},
		"stm32f030cc":      {"stm32f030xc", 0x442, 256},
		"stm32f042k6":      {"stm32f042x6", 0x445, 32},
		"stm32f767zgt6":    {"stm32f767xg", 0x451, 1024},
		"stm32g0b1keu6n":   {"stm32g0b1xe", 0x467, 512},
		"stm32h750vbt6":    {"stm32h750xb", 0x450, 128},
		"STM32H7A3ZI-Q":    {"stm32h7a3xi", 0x480, 2048},
		"stm32l072cz":      {"stm32l072xz", 0x447, 192},
		"stm32l151cbt6":    {"stm32l151xb", 0x416, 128},
		"stm32l151cbt6a":   {"stm32l151xb-a", 0x429, 128},
		"stm32l151c8t6atr": {"stm32l151x8-a", 0x429, 64},
		"stm32l152rc":      {"stm32l152xc", 0x427, 256},
		"stm32l152zct6":    {"stm32l152zc", 0x436, 256},
		"stm32wb55rg":      {"stm32wb55xg", 0x495, 1024},
		"stm32wb10cc":      {"stm32wb15xc", 0x494, 320},
		"stm32wba52ceu6":   {"stm32wba52xe", 0x492, 512},
		"stm32wle5jci6":    {"stm32wle5xc", 0x497, 256},
	} {
		if board := mustFind(t, written); board.Name != want.name || board.ChipID != want.id || board.Flash.Size != want.kib<<10 {
			t.Errorf("%s is %s with the ID %X and %d bytes, want %+v", written, board.Name, board.ChipID, board.Flash.Size, want)
		}
	}
}

func TestUnknownPartNamesThoseThatExist(t *testing.T) {
	for _, written := range []string{"stm32f446", "stm32f446r", "STM32F446RG", "stm32f446re t6", "stm32f446ret6-nucleo"} {
		if _, err := Find(written); !problem.Is(err, "unknown-board") || !strings.Contains(problem.From(err).Hint(), "stm32f446xc, stm32f446xe") {
			t.Errorf("%s: got %v", written, err)
		}
	}
}

func TestEveryPartIsSoundAndHasOneDie(t *testing.T) {
	seen := map[string]bool{}
	for _, p := range builtInParts() {
		board, die := mustFind(t, p.name()), p.die.resolve()
		if seen[p.name()] || board.ChipID != die.ChipID || board.Flash.Size > die.Flash.Size || len(board.flaws()) > 0 {
			t.Errorf("%s is listed twice, or does not suit %s: %v", p.name(), die.Name, board.flaws())
		}
		if want := kibByLetter[p.size] << 10; want == 0 || board.Flash.Size != want && board.Name != "stm32wb15xc" {
			t.Errorf("%s has %d bytes", p.name(), board.Flash.Size)
		}
		seen[p.name()] = true
	}
	for _, board := range All() {
		for _, alias := range board.Aliases {
			if number, isNucleo := strings.CutPrefix(alias, "nucleo-"); isNucleo {
				if part := mustFind(t, "stm32"+number); part.ChipID != board.ChipID || part.Flash.Size != board.Flash.Size {
					t.Errorf("%s is %s, but its chip is %s", alias, board.Name, part.Name)
				}
			}
		}
	}
	if !slices.Contains(Names(), "stm32f446xc") {
		t.Error("parts are not among the names")
	}
}

func TestEverySTM32HasItsFamilyAndOptionBytes(t *testing.T) {
	for _, file := range builtIn() {
		board := file.resolve()
		if file.ChipID == 0 || !board.Speaks(STM32USART) {
			continue
		}
		if family, _ := lookUp(file.Inherits); family.Inherits != "stm32-rom" || !strings.HasPrefix(file.Name, family.Name) || board.STM32.OptionBytes.Size == 0 {
			t.Errorf("%s inherits from %s, and has %d option bytes", file.Name, file.Inherits, board.STM32.OptionBytes.Size)
		}
	}
}

func TestSecondBankFollowsThePartsSize(t *testing.T) {
	for name, want := range map[string]uint64{"stm32g0b1re": 0x08040000, "stm32g0b1rc": 0x08020000, "stm32g0b1rb": 0} {
		var start uint64
		for _, sector := range mustFind(t, name).Flash.Layout() {
			if sector.Number == 256 {
				start = sector.Start
			}
		}
		if start != want {
			t.Errorf("%s has its second bank at 0x%X, want 0x%X", name, start, want)
		}
	}
}

func TestOwnFileCanInheritFromAPartAndOverruleItsBanks(t *testing.T) {
	board, err := Parse("own.json", []byte(`{"inherits": "STM32G0B1RCT6", "flash": {"size": "512K", "sectors": [{"size": "2K"}]}}`))
	if err != nil || board.ChipID != 0x467 || board.STM32.BankOption.Address != 0 || board.FlashOf(256 << 10).Layout()[64].Number != 64 {
		t.Errorf("got %+v, %v", board, err)
	}
}

func TestBoardWithABankOptionCanLeaveOutItsLastPage(t *testing.T) {
	for _, parent := range []string{"stm32g0b1xe", "stm32g474xe"} {
		if board, err := Parse("own.json", []byte(`{"inherits": "`+parent+`", "flash": {"size": "510K"}}`)); err != nil || len(board.Flash.Layout()) != 255 {
			t.Errorf("%s: got %+v, %v", parent, board, err)
		}
	}
}
