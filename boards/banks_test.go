package boards_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
)

func TestBankOptionLaysOutWhatIsFitted(t *testing.T) {
	t.Parallel()
	option := boards.BankOption{
		Bit:   13,
		Set:   boards.BankLayout{Sectors: []boards.SectorRun{{Size: 4}}, WriteSize: 4},
		Clear: boards.BankLayout{Sectors: []boards.SectorRun{{Count: 2, Size: 1}, {Size: 2}}, SecondBank: 12},
	}
	for word, want := range map[uint32]string{1 << 13: "word 4: 0@0 1@4", ^uint32(1 << 13): "word 1: 0@0 1@1 2@2 12@4 13@5 14@6"} {
		flash := option.Layout(word).Apply(boards.Memory{Size: 8, WriteSize: 1})
		got := fmt.Sprintf("word %d:", flash.WriteSize)
		for _, sector := range flash.Layout() {
			got += fmt.Sprintf(" %d@%d", sector.Number, sector.Start)
		}
		if got != want {
			t.Errorf("%08X gives %s, want %s", word, got, want)
		}
	}
}

func TestUnsoundBankOptionIsRefused(t *testing.T) {
	t.Parallel()
	for settings, want := range map[string]string{
		`"bank_option": {"bit": 32}`:                              "a bit from 0 to 31",
		`"bank_option": {"set": {"sectors": []}}`:                 `needs "sectors"`,
		`"bank_option": {"clear": {"sectors": [{"size": "3K"}]}}`: "the sectors end at",
		`"bank_option": {"set": {"second_bank": 5}}`:              "have to rise",
		`"half_page": 48`:                                         "power of two",
	} {
		_, err := boards.Parse("own.json", []byte(`{"inherits": "stm32g474xe", "stm32": {`+settings+`}}`))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", settings, err)
		}
	}
}
