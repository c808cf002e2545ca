package sim

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/region"
)

func TestStateFileFromBeforeItsBoardHadOptionBytes(t *testing.T) {
	const otp, options = 0x1FFF7000, 0x1FFF7800
	file := Options{StateFile: filepath.Join(t.TempDir(), "chip.sim")}
	board, err := boards.Find("stm32g071xb")
	if err != nil {
		t.Fatal(err)
	}
	earlier := *board
	earlier.STM32.OptionBytes = boards.Span{}
	chip, err := New(&earlier, file)
	if err != nil || chip.Poke(region.Flash, otp, []byte("key")) != nil || chip.Close() != nil {
		t.Fatal("cannot make the chip: ", err)
	}
	for range 2 {
		if chip, err = New(board, file); err != nil {
			t.Fatal(err)
		}
		got := append(chip.Peek(region.Flash, region.Span(otp, 3)), chip.Peek(region.Flash, region.Span(options, 1))...)
		if !bytes.Equal(got, []byte("key\xff")) || chip.Close() != nil {
			t.Errorf("the chip holds %q", got)
		}
	}
}
