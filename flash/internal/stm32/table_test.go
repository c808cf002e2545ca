package stm32_test

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/region"
)

// knownToSTM32Flash is the table of its version 0.7.
var knownToSTM32Flash = []uint64{
	0x440, 0x444, 0x442, 0x445, 0x448, 0x412, 0x410, 0x414, 0x420, 0x428, 0x418, 0x430, 0x411, 0x432, 0x422, 0x439, 0x438, 0x446, 0x413,
	0x419, 0x423, 0x433, 0x458, 0x431, 0x441, 0x421, 0x434, 0x463, 0x452, 0x449, 0x451, 0x466, 0x460, 0x467, 0x456, 0x468, 0x469, 0x479,
	0x450, 0x457, 0x425, 0x417, 0x447, 0x416, 0x429, 0x427, 0x436, 0x437, 0x464, 0x435, 0x462, 0x415, 0x461, 0x470, 0x641, 0x9A8, 0x9B0,
}

// The boards' sources say why they differ from stm32flash on these.
const l4r = 0x470

var agreedUpTo = map[uint64]uint64{0x419: 512 << 10, 0x434: 512 << 10, 0x467: 256 << 10}

var describedByThem = regexp.MustCompile(`Flash +: Up to (\d+)KiB \(size first sector: \d+x(\d+)\)\n- Option RAM +: (\d+)b`)

// stm32flash turns an address into a page number by its own table, and the simulator
// turns that back by ours. They meet on the last page only if all before it agree.
func TestSTM32FlashAgreesOnEveryProductID(t *testing.T) {
	for _, id := range knownToSTM32Flash {
		board := boards.ByChipID(id)
		if board == nil {
			t.Fatalf("no board has the ID %X", id)
		}
		t.Run(board.Name, func(t *testing.T) {
			b, pages := newBench(t, board.Name), board.Flash.Layout()
			if limit, differs := agreedUpTo[id]; differs {
				pages = slices.DeleteFunc(pages, func(page boards.Sector) bool { return page.End > start+limit })
			}
			before, last := pages[len(pages)-2], pages[len(pages)-1]
			want := []string{fmt.Sprint(board.Flash.Size >> 10), fmt.Sprint(pages[0].Len())}
			arguments := []string{"-o", "-S", fmt.Sprintf("0x%X:%d", last.Start, last.Len())}
			if id == l4r {
				want, arguments = []string{"1024", "2048"}, nil
			}
			old := conformance.Noise(1, int(before.Len()+last.Len()))
			if err := b.Poke(region.Flash, before.Start, old); err != nil {
				t.Fatal(err)
			}
			output := b.stm32flash(b.serve(), arguments...)
			if match := describedByThem.FindStringSubmatch(output); match == nil || !slices.Equal(match[1:3], want) {
				t.Errorf("we have %q, and stm32flash says:\n%s", want, output)
			} else if size, _ := strconv.Atoi(match[3]); size > 1 && size <= 256 && id != 0x464 && id != 0x435 && id != 0x462 && size != int(board.STM32.OptionBytes.Size) {
				t.Errorf("we have %d option bytes, and stm32flash %d", board.STM32.OptionBytes.Size, size)
			}
			copy(old[before.Len():], bytes.Repeat([]byte{board.Flash.Erased()}, int(last.Len())))
			if id != l4r && (!bytes.Equal(b.Peek(region.Flash, region.Range{Start: before.Start, End: last.End}), old) || b.Stats().SectorsErased != 1) {
				t.Errorf("stm32flash did not erase just %v: %+v", last.Range, b.Stats())
			}
		})
	}
}

func TestSecondBankIsFoundOnEverySize(t *testing.T) {
	t.Parallel()
	const (
		oneBankG0   = `{"inherits": "stm32g0b1rc", "flash": {"sectors": [{"size": "2K"}]}}`
		twoBankF767 = `{"inherits": "stm32f767xg", "flash": {"sectors": [{"count": 4, "size": "16K"}, {"count": 1, "size": "64K"},
			{"count": 3, "size": "128K"}, {"count": 4, "size": "16K", "first": 12}, {"count": 1, "size": "64K"}, {"size": "128K"}]}}`
	)
	for _, c := range []struct {
		chip, expected string
		offset         uint64
		faults         []string
	}{
		{`{"inherits": "stm32g0b1rc"}`, "stm32g0b1xe", 128 << 10, nil},
		{`{"inherits": "stm32g0b1rc"}`, "stm32", 128 << 10, []string{"hidden-banks"}},
		{`{"inherits": "stm32g0b1re"}`, "stm32g0b1rc", 128 << 10, nil},
		{`{"inherits": "stm32g0b1re"}`, "stm32g0b1rc", 128 << 10, []string{"hidden-banks"}},
		{`{"inherits": "stm32g0b1rb"}`, "stm32g0b1xe", 64 << 10, nil},
		{oneBankG0, "stm32g0b1rc", 128 << 10, nil},
		{`{"inherits": "stm32f767xi"}`, "stm32", 512 << 10, nil},
		{twoBankF767, "stm32f767xi", 512 << 10, nil},
	} {
		b := newBench(t, c.expected)
		played, err := boards.Parse("chip.json", []byte(c.chip))
		if err == nil {
			b.Chip, err = sim.New(played, sim.Options{Protocol: boards.STM32USART, Faults: c.faults})
		}
		if err == nil {
			err = b.Poke(region.Flash, start+c.offset-100, conformance.Noise(2, 200))
		}
		if err != nil {
			t.Fatal(err)
		}
		if result := b.mustFlash(conformance.Image(start+c.offset-100, conformance.Noise(1, 200))); result.SectorsErased != 2 || result.SectorsRepaired > 0 {
			t.Errorf("%s as %s: %+v", c.chip, c.expected, result)
		}
	}
}

func TestBoardThatLeavesOutAPageKeepsItsSecondBank(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32g0b1xe", "no-info")
	b.expect(`{"inherits": "stm32g0b1xe", "flash": {"size": "510K"}}`)
	b.mustFlash(program(8))
	if sectors := b.plan.Chip.Memories[0].Sectors; len(sectors) != 255 || sectors[127].Number != 127 || sectors[128].Number != 256 {
		t.Errorf("got %+v", sectors)
	}
}

func TestOptionRegistersAreNotWrittenOverSerial(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32h743xi")
	_, err := b.flash(conformance.Image(0x5200201C, []byte{1}), allowOptions)
	if err == nil || !bytes.Contains([]byte(err.Error()), []byte("over USB")) || b.Stats().BytesWritten > 0 {
		t.Errorf("got %v", err)
	}
}
