package job

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// linked is a Cortex-M program of 64 KiB for an address, with its reset handler
// at an offset. Its other vectors lead to an endless loop, if trap is that loop's offset.
func linked(address, reset, trap uint32) []byte {
	program := make([]byte, 64<<10)
	binary.LittleEndian.PutUint32(program, 0x20005000)
	binary.LittleEndian.PutUint32(program[4:], address+reset+1)
	if trap != 0 {
		binary.LittleEndian.PutUint32(program[0x40:], address+trap+1)
		binary.LittleEndian.PutUint16(program[trap:], 0xE7FE)
	}
	return program
}

func TestAddressIsTakenOnlyWhereItIsEvident(t *testing.T) {
	const start, app = 0x08000000, 0x08004000
	behindBootloader := func(m *flash.Memory) { m.Reserved = []region.Region{{Range: region.Range{Start: start, End: app}}} }
	stream := func(from uint64) func(*flash.Memory) {
		return func(m *flash.Memory) { m.Erase, m.Range = flash.EraseAllByWrite, region.Span(from, 1<<20) }
	}
	decoy := linked(app, 0x2000, 0x2040)
	copy(decoy[0x6040:], "\xFE\xE7") // where the vector would lead if the program lay at the start
	for name, c := range map[string]struct {
		board   string
		change  func(*flash.Memory)
		program []byte
		want    uint64
		doubt   string
	}{
		"reset in the first sector":        {"stm32f407xg", nil, linked(start, 0x3F00, 0), start, ""},
		"reset in the first KiB":           {"stm32f103xb", nil, linked(start, 0x3F0, 0), start, ""},
		"a later reset, and a trap":        {"stm32f103xb", nil, linked(start, 0x6000, 0x6040), start, ""},
		"a later reset alone":              {"stm32f103xb", nil, linked(start, 0x6000, 0), 0, "would also fit"},
		"large, for a later sector":        {"stm32f407xg", nil, linked(app, 0x100, 0), 0, "would also fit"},
		"large, for a later one, trapping": {"stm32f103xb", nil, linked(app, 0x2000, 0x2040), 0, "would also fit"},
		"with a loop at both places":       {"stm32f103xb", nil, decoy, 0, "would also fit"},
		"small, for a later sector":        {"stm32f407xg", nil, linked(app, 0x100, 0)[:0x200], 0, "not made for the start"},
		"for another chip":                 {"stm32f407xg", nil, linked(0, 0x100, 0), 0, "not made for the start"},
		"behind the board's bootloader":    {"stm32f407xg", behindBootloader, linked(app, 0x100, 0x140), app, ""},
		"small, behind that bootloader":    {"stm32f407xg", behindBootloader, linked(app, 0x100, 0)[:0x200], app, ""},
		"large, over that bootloader":      {"stm32f407xg", behindBootloader, linked(start, 0x5000, 0x5040), 0, "would also fit"},
		"over an unlisted bootloader":      {"stm32f407xg", func(m *flash.Memory) { m.Start, m.Sectors = app, m.Sectors[1:] }, linked(start, 0x5000, 0), 0, "would also fit"},
		"a stream, large, for no loader":   {"dfu", stream(app), linked(start, 0x6000, 0x6040), 0, "would also fit"},
		"a stream, for a larger loader":    {"bluepill", stream(start + 0x2000), linked(start+0x5000, 0x100, 0x140), 0, "would also fit"},
		"over the board's bootloader":      {"stm32f407xg", behindBootloader, linked(start, 0x100, 0), 0, "not made for the start"},
		"data":                             {"stm32f407xg", nil, []byte{1, 2, 3, 4, 5, 6, 7, 8}, 0, "vector table"},
		"half a vector":                    {"stm32f407xg", nil, []byte{0, 0x50}, 0, "vector table"},
		"an AVR":                           {"uno", nil, []byte{0x0C, 0x94}, 0, ""},
		"a stream of unknown place":        {"dfu", stream(0), linked(app, 0x100, 0), 0, ""},
		"a stream, for its place":          {"dfu", stream(app), linked(app, 0x6000, 0), app, ""},
		"a stream, for another place":      {"dfu", stream(app), linked(start, 0x100, 0), 0, "not made for the start"},
		"a stream of other code":           {"dfu", stream(app), []byte{1, 2, 3}, app, ""},
	} {
		board, err := boards.Find(c.board)
		if err != nil {
			t.Fatal(err)
		}
		memory := flash.MainMemory(board)
		if c.change != nil {
			c.change(&memory)
		}
		file, err := hex.Read(strings.NewReader(string(c.program)), "app.bin", hex.ReadOptions{Format: hex.Binary})
		if err != nil {
			t.Fatal(err)
		}
		bare := part{Part: deploy.Part{Artifact: deploy.Artifact{Image: file.Image}}, file: file}
		got, err := bare.evidentAddress(flash.Chip{Memories: []flash.Memory{memory}}, board)
		if got != c.want || (err != nil) != (c.doubt != "") || err != nil && !strings.Contains(err.Error(), c.doubt) {
			t.Errorf("%s: got 0x%08X, %v; want 0x%08X, %q", name, got, err, c.want, c.doubt)
		}
	}
}
