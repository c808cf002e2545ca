package probe

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/probe/rsp"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// scripted is a server that says its lines whatever it is asked. Each takes a second.
type scripted struct {
	lines []string
	// again repeats the last line for ever.
	again bool
	now   time.Time
}

func (s *scripted) receive(context.Context, time.Duration) ([]byte, error) {
	if s.now = s.now.Add(time.Second); len(s.lines) == 0 {
		return nil, os.ErrDeadlineExceeded
	}
	line := s.lines[0]
	if len(s.lines) > 1 || !s.again {
		s.lines = s.lines[1:]
	}
	return []byte(line), nil
}

func (*scripted) Write(context.Context, []byte) error { return nil }
func (s *scripted) Now() time.Time                    { return s.now }
func (*scripted) Close() error                        { return nil }

func framed(bodies ...string) (packets []string) {
	for _, body := range bodies {
		packets = append(packets, string(rsp.Frame([]byte(body))))
	}
	return packets
}

func flashEntry(start, length, block uint64) string {
	return fmt.Sprintf(`<memory type="flash" start="%#x" length="%#x"><property name="blocksize">%#x</property></memory>`, start, length, block)
}

func mapOf(entries ...string) string {
	return "<memory-map>" + strings.Join(entries, "\n") + "</memory-map>"
}

// upToTheMap is OpenOCD's side of Identify, as far as the question for the memory map.
var upToTheMap = []string{"PacketSize=4000;qXfer:memory-map:read+", "OK", hex.EncodeToString([]byte("Open On-Chip Debugger 0.12.0")), "OK", "OK"}

func identifyBy(ctx context.Context, w wire, board string) (*device, flash.Chip, error) {
	found, _ := boards.Find(board)
	d := newDevice(w, found)
	chip, err := d.Identify(ctx)
	return d, chip, err
}

func TestEndlessRepliesAreCutOff(t *testing.T) {
	for name, test := range map[string]struct {
		lines []string
		code  string
	}{
		"noise":           {[]string{"login: "}, "no-answer"},
		"keep-alives":     {framed("O"), "no-answer"},
		"console output":  {framed("O" + strings.Repeat("41", 30<<10)), "bad-reply"},
		"one packet":      {[]string{"$", strings.Repeat("0", 64<<10)}, "bad-reply"},
		"repeats":         {framed("0" + strings.Repeat("*~", 2000)), "bad-reply"},
		"damage":          {[]string{"$OK#00"}, "bad-reply"},
		"refused packets": {[]string{"-"}, "bad-reply"},
		"leftovers":       {framed("OK"), "bad-reply"},
		"a tiny packet":   {framed("PacketSize=10"), "bad-reply"},
		"the map":         {framed(append(upToTheMap, "m"+strings.Repeat(" ", 9000))...), "bad-reply"},
		"empty map parts": {framed(append(upToTheMap, "m")...), "bad-reply"},
	} {
		if _, _, err := identifyBy(t.Context(), &scripted{lines: test.lines, again: true}, "probe"); !problem.Is(err, test.code) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestImpossibleMaps(t *testing.T) {
	for _, document := range []string{
		"", "<html/>", mapOf(`<memory type="flash" start="x"/>`),
		mapOf(flashEntry(0, 1<<20, 0)), mapOf(flashEntry(0, 1<<20, 1)), mapOf(flashEntry(0, 1<<31, 1<<20)),
		mapOf(flashEntry(1<<32-1024, 2048, 1024)), mapOf(flashEntry(1<<64-1024, 2048, 1024)),
		mapOf(flashEntry(0, 2048, 1024), flashEntry(1024, 2048, 1024)),
	} {
		if banks, err := parseMap([]byte(document)); !errors.Is(err, errGarbled) {
			t.Errorf("%s gives %d banks and %v", document, len(banks), err)
		}
	}
}

// An STM32F7 has an alias below its flash, and OTP above it.
func TestOtherFlashInTheMapIsGuarded(t *testing.T) {
	document := mapOf(flashEntry(0x1FF0F000, 0x400, 0x40), flashEntry(0x00200000, 0x20000, 0x8000),
		flashEntry(0x08020000, 0x20000, 0x20000), flashEntry(0x08000000, 0x20000, 0x8000), `<memory type="ram" start="0" length="0x200000"/>`)
	lines := framed(append(upToTheMap, "m"+document[:50], "l"+document[50:], "C1", "00500020", "31c21f41")...)
	_, chip, err := identifyBy(t.Context(), &scripted{lines: lines}, "probe")
	var got []string
	for _, memory := range chip.Memories {
		got = append(got, fmt.Sprintf("%s %X %d %v", memory.Name, memory.Start, len(memory.Sectors), memory.Guarded))
	}
	if want := "flash 8000000 5 false, flash-00200000 200000 4 true, flash-1ff0f000 1FF0F000 16 true"; err != nil || strings.Join(got, ", ") != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestSectorsAreHeldAgainstTheBoard(t *testing.T) {
	board, _ := boards.Find("stm32g071xb")
	for _, test := range []struct {
		block                          uint64
		identified, uncertain, refused bool
	}{{block: 2048}, {block: 4096}, {block: 1024, identified: true, uncertain: true}, {block: 1024, uncertain: true, refused: true}} {
		banks, _ := parseMap([]byte(mapOf(flashEntry(0x08000000, 256<<10, test.block))))
		l, err := newLayout(board, banks, test.identified)
		if l.uncertain != test.uncertain || problem.Is(err, "wrong-chip") != test.refused || l.main.bounds() != board.Flash.Range() {
			t.Errorf("%+v: got %s, %v, %v", test, l.main.bounds(), l.uncertain, err)
		}
	}
}

func TestShortAnswers(t *testing.T) {
	for body, want := range map[string]string{"C0376e6e7": "0376e6e7", "C376E6E7": "0376e6e7", "C0": "00000000", "QC1": "", "C": "", "C123456789": "", "C-1": ""} {
		if digest, isCRC := parseCRC(body); isCRC != (want != "") || isCRC && hex.EncodeToString(digest) != want {
			t.Errorf("%s gives %x, %v", body, digest, isCRC)
		}
	}
	const listing = "08000000:  20005000 08000009 7c3a0000 00000001    | .P.....|:......|\n08000010:  ffffffff    |....|\n"
	if data, whole := parseDump(listing, region.Span(0x08000000, 20)); !whole || !bytes.HasPrefix(data, []byte{0, 0x50, 0, 0x20, 9}) {
		t.Errorf("got % X, %v", data, whole)
	}
	for _, r := range []region.Range{region.Span(0x08000000, 24), region.Span(0x08000004, 20)} {
		if _, whole := parseDump(listing, r); whole {
			t.Errorf("the listing was taken for %s", r)
		}
	}
}

func FuzzMemoryMap(f *testing.F) {
	f.Add([]byte(mapOf(flashEntry(0x08000000, 0x10000, 0x4000), flashEntry(0x08010000, 0x10001, 0x10000))))
	f.Fuzz(func(t *testing.T, document []byte) {
		banks, _ := parseMap(document)
		var end uint64
		for _, bank := range banks {
			for i, sector := range bank {
				if sector.Empty() || sector.Start < end || i > 0 && sector.Start != end || sector.End > addressSpace {
					t.Fatalf("the sector %s follows 0x%X", sector.Range, end)
				}
				end = sector.End
			}
		}
	})
}

// FuzzReplies takes each line for one reply, so that it gets past the checksums to every parser.
func FuzzReplies(f *testing.F) {
	document := "l" + mapOf(flashEntry(0x08000000, 0x800, 0x400))
	f.Add(strings.Join(append(upToTheMap, document, "C1", "00500020", "31c21f41", "01*$02", "C12"), "\n"), false)
	f.Add(strings.Join(append(upToTheMap, "10640320", document, "E0E", "00000000", "00000000", "10640320", "O41", "OK"), "\n"), true)
	f.Add("PacketSize=800;QNonStop+\nOK\nOK\nOK\n"+hex.EncodeToString([]byte("e000ed00:  411fc231    |A..1|")), false)
	f.Fuzz(func(t *testing.T, replies string, named bool) {
		board := map[bool]string{false: "probe", true: "bluepill"}[named]
		d, chip, err := identifyBy(t.Context(), &scripted{lines: framed(strings.Split(replies, "\n")...)}, board)
		if err != nil {
			return
		}
		r := region.Span(chip.Memories[0].Start+1, 6)
		if data, err := d.Read(t.Context(), region.Flash, r, func(int) {}); err == nil && len(data) != 6 {
			t.Fatalf("read %d bytes", len(data))
		}
		if digest, err := d.Hash(t.Context(), region.Flash, r); err == nil && len(digest) != 4 {
			t.Fatalf("the CRC has %d bytes", len(digest))
		}
	})
}
